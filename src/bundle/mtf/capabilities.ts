import { quote } from '../../errors.js';
import { listed } from '../../metadata/findings.js';
import { MANIFEST_FILE, type Manifest } from '../manifest.js';
import { fault, gap, type Observation, remark, type Subject } from './control.js';
import { signsOfInjection } from './injection.js';

const DAY_SECONDS = 86_400;
const BROAD_SCOPE =
  /\*|(?:^|[:./_-])(?:admin|all|full|owner|root|sudo)(?:$|[:./_-])|^repo$|\/cloud-platform$/i;

/** CD-01. `served` has the names that the running server lists, once it has been asked. */
export function* checkTools(
  { manifest }: Pick<Subject, 'manifest'>,
  served?: readonly string[],
): Iterable<Observation> {
  const { tools, toolsGenerated } = manifest;
  if (!tools && !toolsGenerated) yield fault('the manifest declares no tools', MANIFEST_FILE);
  for (const { name, description } of tools ?? []) {
    if (!name.trim()) yield fault('a tool has no name', MANIFEST_FILE);
    if (!description?.trim()) yield fault(`the tool ${quote(name)} has no description`, MANIFEST_FILE);
  }
  yield* unknownTools(manifest);
  if (!served) yield remark("the list was not compared with the server's own");
  const declared = new Set(tools?.map(({ name }) => name));
  const undeclared = served?.filter((name) => !toolsGenerated && !declared.has(name)) ?? [];
  if (undeclared.length > 0)
    yield fault(
      `the server lists tools that the manifest does not declare: ${listed(undeclared.map(quote))}`,
    );
}

/** CD-03. Names and prompts reach the model too. */
export function* checkToolDescriptions({ manifest }: Subject): Iterable<Observation> {
  const texts = [
    ...(manifest.tools ?? []).map(({ name, description }) => ['tool', name, description]),
    ...manifest.prompts.map(({ name, description, text }) => ['prompt', name, description, text]),
  ];
  for (const [kind, name = '', ...more] of texts)
    for (const sign of signsOfInjection([name, ...more].join('\n')))
      yield fault(`the ${kind} ${quote(name)} seems to hold ${sign}`, MANIFEST_FILE);
  yield* unknownTools(manifest);
}

/** CD-04 */
export function* checkScopes({ manifest }: Subject): Iterable<Observation> {
  for (const { provider, scopes, justification } of manifest.mtf?.credentials ?? []) {
    if (!justification.trim())
      yield fault(`the scopes for ${quote(provider)} have no justification`, MANIFEST_FILE);
    for (const scope of scopes)
      if (BROAD_SCOPE.test(scope)) yield fault(`the scope ${quote(scope)} looks too broad`, MANIFEST_FILE);
  }
  yield* unknownCredentials(manifest);
  yield remark('the scopes were not compared with those that the server asks for');
}

/** CD-05. The block's only place for a reason is `justification`. */
export function* checkTokenHandling({ manifest }: Subject): Iterable<Observation> {
  for (const { provider, justification, token_handling: handling } of manifest.mtf?.credentials ?? []) {
    const tokens = `the tokens for ${quote(provider)}`;
    if (!handling) yield fault(`the handling of ${tokens} is not declared`, MANIFEST_FILE);
    else if ((handling.max_lifetime_seconds ?? Number.POSITIVE_INFINITY) > DAY_SECONDS) {
      const [severity, reason] = justification.trim()
        ? (['low', 'see the'] as const)
        : (['high', 'there is no'] as const);
      const description = `${tokens} may live over 24 hours; ${reason} justification`;
      yield { severity, description, file: MANIFEST_FILE };
    }
  }
  yield* unknownCredentials(manifest);
}

function* unknownTools({ tools, toolsGenerated }: Manifest): Iterable<Observation> {
  if (toolsGenerated || !tools?.length) yield gap('only the running server can say what its tools are');
}

function* unknownCredentials({ mtf, userConfig }: Manifest): Iterable<Observation> {
  if (!mtf) yield gap('without an org.mpaktrust block, nothing says whether it uses credentials');
  else if (!mtf.credentials?.length && [...userConfig.values()].some(({ sensitive }) => sensitive))
    yield gap('it takes a sensitive option but declares no credentials, so their use is unknown');
}
