import { fromBase64 } from '../../encoding/bytes.js';
import { parseJson } from '../../encoding/json.js';
import { looksPublic } from '../hosts.js';
import { pathInBundle } from '../layout.js';
import { MANIFEST_FILE } from '../manifest.js';
import { fault, gap, type Observation, remark, type Subject } from './control.js';
import { membersOf, textOf } from './members.js';

/** PR-01 */
export function* checkRepository({ manifest: { repositoryUrl } }: Subject): Iterable<Observation> {
  if (!repositoryUrl) yield fault('the manifest names no repository', MANIFEST_FILE);
  else if (!looksPublic(repositoryUrl.replace(/^git\+/, '')))
    yield fault("the repository's address is not a public https one", MANIFEST_FILE);
  else yield remark('the repository was not visited');
}

/** PR-02 */
export function* checkAuthor({ manifest: { author } }: Subject): Iterable<Observation> {
  if (!author.name.trim() || !author.email)
    yield fault('the author lacks a name or an e-mail address', MANIFEST_FILE);
  else yield remark("the author's account was not verified");
}

/** PR-03 */
export function* checkAttestation({ manifest: { mtf }, contents }: Subject): Iterable<Observation> {
  const { type, bundle_path, bundle_url } = mtf?.attestation ?? {};
  if (!bundle_path && !bundle_url) {
    yield fault('the manifest points to no SLSA provenance', MANIFEST_FILE);
    return;
  }
  yield gap("the provenance was not verified: that needs the builder's keys");
  const file = bundle_path && pathInBundle(bundle_path);
  if (!file || !contents.files.get(file)?.content) return;
  // Of a file with one statement to a line, the first.
  const text = contents.text(file);
  const { predicateType, predicate } = statementIn(
    file.endsWith('.jsonl') ? text.replace(/\n.*/s, '') : text,
  );
  const builder = textOf(membersOf(membersOf(membersOf(predicate).runDetails).builder).id);
  if (predicateType !== type || !builder) yield fault('this is not SLSA v1 provenance with a builder', file);
}

/** PR-04. The block's schema has checked the form of the commit. */
export function* checkCommit({ manifest: { mtf, repositoryUrl } }: Subject): Iterable<Observation> {
  if (!mtf?.source || !repositoryUrl)
    yield fault('the manifest names no commit of a repository', MANIFEST_FILE);
  else yield gap('the commit was not looked for in the repository');
}

/** An in-toto statement is bare, in a DSSE envelope, or in a Sigstore bundle around one. */
function statementIn(text: string): Record<string, unknown> {
  const outer = membersOf(parseJson(text));
  const { payload } = membersOf(outer.dsseEnvelope ?? outer);
  return payload === undefined ? outer : membersOf(parseJson(fromBase64(textOf(payload)) ?? ''));
}
