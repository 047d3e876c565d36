// An entry of a server.json's `remotes` as an offer. No message here shows a value.
import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { sha256Hex } from '../../crypto/hash.js';
import { onDisk } from '../../encoding/files.js';
import { parseJson } from '../../encoding/json.js';
import { quote, TrustError } from '../../errors.js';
import { isLoopbackHttp } from '../../loopback.js';
import { listed, refuse } from '../../metadata/findings.js';
import { type Mount, NODE, PACKAGES, RUNTIME } from '../../sandbox/bubblewrap.js';
import { findPackage, PACKAGE_ROOT, sdkParts } from '../../sandbox/sdk.js';
import { checkListing, isListing } from '../document.js';
import { parseUrl } from '../hosts.js';
import { type Input, type Remote, SLOT } from '../listing.js';
import { NO_PERMISSIONS, type Permissions } from '../manifest.js';
import type { Examination, Offer, Place, Plan } from './offer.js';
import { reachOf } from './permissions.js';
import { badSetting, checkedValue, givenValues, secretsOf, type Values } from './settings.js';

const BRIDGE = 'dist/bundle/run/bridge.js';
const MCP_SDK = '@modelcontextprotocol/sdk';
/** What its two client transports import. */
const MCP_SDK_LIBRARIES = ['content-type', 'eventsource', 'eventsource-parser', 'pkce-challenge', 'zod'];
const EXTRA_CAS = 'NODE_EXTRA_CA_CERTS';
/** Those of the bridge. The server itself is beyond any sandbox. */
const PERMISSIONS: Permissions = { ...NO_PERMISSIONS, network: 'outbound' };

/** What the bridge is told. */
export interface Address {
  readonly type: Remote['type'];
  readonly url: string;
  readonly headers: Record<string, string>;
}

export function examineRemote(file: Uint8Array, { terms, limits }: Examination): Offer {
  const json = parseJson(file, { maxBytes: limits.objectBytes, maxDepth: limits.depth });
  if (!isListing(json)) refuse('it is neither a bundle nor a server.json');
  const { listing, errors, warnings } = checkListing(json);
  if (!listing || errors.length > 0) refuse(`the listing is invalid: ${listed(errors, '; ')}`);
  const { name, version, remotes } = listing;
  const remote = remotes.find(({ url }) => url === terms.remote);
  if (!remote)
    throw new TrustError(
      'InvalidSetting',
      `give --remote with the address to use; it lists ${listed(remotes.map(({ url }) => quote(url))) || 'none'}`,
    );
  const unused = (['grant', 'share', 'passEnv', 'trust', 'minLevel'] as const).find((term) => terms[term]);
  if (unused) throw new TrustError('InvalidSetting', `the term ${quote(unused)} does not apply to a remote`);
  const address = addressOf(remote, givenValues(terms, inputsOf(remote)));
  const sha256 = sha256Hex(file).toLowerCase();
  return {
    facts: {
      name,
      version,
      kind: 'remote',
      sha256,
      signature: 'unsigned',
      level: 0,
      permissions: PERMISSIONS,
    },
    terms,
    warnings,
    plan: (place) => plan(address, secretsOf(terms), place),
  };
}

/** What the operator can set: the variables of the address and of the headers, and each header without a fixed value. */
function inputsOf({ variables, headers }: Remote): Map<string, { sensitive: boolean }> {
  const inputs = [
    ...variables,
    ...headers.flatMap((header): [string, Input][] =>
      header.value === undefined ? [[header.name, header]] : [...header.variables],
    ),
  ];
  const isSecret = (key: string): boolean =>
    inputs.some(([name, input]) => name === key && input.isSecret) ||
    headers.some((header) => header.isSecret && header.variables.has(key));
  return new Map(inputs.map(([key]) => [key, { sensitive: isSecret(key) }]));
}

function addressOf({ type, url: template, variables, headers }: Remote, given: Values): Address {
  const fillUrl = (lookUp: (key: string, input: Input) => string): URL | undefined =>
    parseUrl(
      template.replace(SLOT, (whole, key: string, offset: number) => {
        const input = variables.get(key);
        if (!input) return whole;
        // A slot at the very start is the operator's own base address.
        return offset === 0
          ? lookUp(key, input)
          : encodeURIComponent(lookUp(key, input)).replaceAll('%3A', ':');
      }),
    );
  const url = fillUrl((key, input) => valueOfInput(key, input, given));
  if (!url || url.username || url.password || !(url.protocol === 'https:' || isLoopbackHttp(url)))
    throw new TrustError('InvalidSetting', 'the address must be https, or http on loopback, without a user');
  if (fillUrl((key) => given.get(key)?.[0] ?? '')?.origin !== url.origin)
    throw new TrustError('InvalidSetting', "set each variable of the address's host and port yourself");
  const filled = headers.flatMap(({ name, variables: own, ...input }) => {
    let isWhole = true;
    const value =
      input.value?.replace(SLOT, (whole, key: string) => {
        const variable = own.get(key);
        const text = variable
          ? valueOfInput(key, { ...variable, isRequired: variable.isRequired || input.isRequired }, given)
          : whole;
        isWhole &&= text !== '';
        return text;
      }) ?? valueOfInput(name, input, given);
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[^\t -~]/.test(value))
      badSetting(name, 'cannot be sent as a header');
    return value && isWhole ? [[name, value]] : [];
  });
  return { type, url: url.href, headers: Object.fromEntries(filled) };
}

function valueOfInput(key: string, input: Input, given: Values): string {
  const [text, another] = given.get(key) ?? [];
  if (another !== undefined) badSetting(key, 'takes one value');
  if (text !== undefined && input.value !== undefined) badSetting(key, 'is fixed by the publisher');
  if (text !== undefined && input.choices && !input.choices.includes(text))
    badSetting(key, `is one of ${listed(input.choices.map(quote))}`);
  if (text !== undefined)
    return checkedValue(key, { type: input.format, min: undefined, max: undefined }, text);
  return input.value ?? input.default ?? (input.isRequired ? badSetting(key, 'is required') : '');
}

function plan(address: Address, secrets: readonly string[], { folder, isSandboxed }: Place): Plan {
  const cas = extraCas();
  const env = new Map([['REMOTE', JSON.stringify(address)]]);
  for (const { from, to } of cas) env.set(EXTRA_CAS, isSandboxed ? to : from);
  return {
    folder,
    command: isSandboxed
      ? [NODE, join(PACKAGES, 'mpai-ptf', BRIDGE)]
      : [process.execPath, join(PACKAGE_ROOT, BRIDGE)],
    env,
    reach: isSandboxed
      ? { ...reachOf(PERMISSIONS), mounts: [...bridgeMounts(), ...cas], shared: [] }
      : undefined,
    unenforced: [],
    secrets,
  };
}

/** The bridge trusts the CAs that this process trusts. Like Node, it does without a file that is absent. */
function extraCas(): Mount[] {
  const from = resolve(process.env[EXTRA_CAS] ?? '');
  const isFile = onDisk(() => statSync(from, { throwIfNoEntry: false }))?.isFile();
  return isFile ? [{ from, to: join(RUNTIME, 'cas.pem') }] : [];
}

function bridgeMounts(): Mount[] {
  const sdk = findPackage(MCP_SDK, PACKAGE_ROOT);
  const libraries = MCP_SDK_LIBRARIES.map((name) => ({ name, path: findPackage(name, sdk) }));
  return [...sdkParts(), { name: MCP_SDK, path: sdk }, ...libraries].map(({ name, path }) => ({
    from: path,
    to: join(PACKAGES, name),
  }));
}
