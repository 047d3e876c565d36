import { dirname } from 'node:path/posix';
import { sha256Hex } from '../../crypto/hash.js';
import { quote } from '../../errors.js';
import { findEntryPoint, isCodeName, isDependency, pathInBundle, pathsInLaunch } from '../layout.js';
import { MANIFEST_FILE } from '../manifest.js';
import { fault, gap, type Observation, type Subject, unreadFiles } from './control.js';
import { membersOf } from './members.js';
import { findSbom } from './sbom.js';
import { isSemver } from './semver.js';

const SIGNATURE_FILE = 'manifest.sig';

/** AI-01. What level 2 adds is demanded only of a bundle that claims it. */
export function* checkManifest({ manifest, errors }: Subject): Iterable<Observation> {
  const { name, version, tools, repositoryUrl, mtf } = manifest;
  for (const error of errors) yield fault(error);
  if (!isSemver(version)) yield fault(`the version ${quote(version)} is not semantic`, MANIFEST_FILE);
  if (!tools) yield fault('the manifest has no "tools"', MANIFEST_FILE);
  const severity = (mtf?.level ?? 1) > 1 ? 'high' : 'info';
  const demands = {
    'a name of the form @scope/name': /^@[a-z0-9][a-z0-9._-]*\/[a-z0-9][a-z0-9._-]*$/.test(name),
    'a repository': repositoryUrl,
    'an org.mpaktrust block': mtf,
  };
  for (const [demand, isMet] of Object.entries(demands))
    if (!isMet) yield { severity, description: `level 2 needs ${demand}`, file: MANIFEST_FILE };
}

/** AI-05. The entry point stands for its whole folder, and a dependency needs no mention. */
export function* checkCompleteness(subject: Subject): Iterable<Observation> {
  const { manifest, contents } = subject;
  const entry = findEntryPoint(manifest, contents.files);
  if (entry && dirname(entry) === '.') {
    yield gap('the entry point is at the top, so no file can be told to be stray', entry);
    return;
  }
  const named = [...pathsInLaunch(manifest), ...(entry ? [dirname(entry)] : [])];
  const known = new Map<string, boolean>([['.', false], ...named.map((path) => [path, true] as const)]);
  const isNamed = (path: string): boolean => {
    const answer = known.get(path) ?? isNamed(dirname(path));
    known.set(path, answer);
    return answer;
  };
  for (const [path, { isProgram }] of contents.files)
    if (!isDependency(path) && (isProgram || isCodeName(path)) && !isNamed(path))
      yield fault('the manifest does not refer to this code', path);
  yield* unreadFiles(subject);
}

/** AI-03: a signature over the manifest and the SBOM. It is not the signature block of the .mcpb. */
export function* checkManifestSignature({ manifest, contents }: Subject): Iterable<Observation> {
  const { signature_path, bundle_path } = manifest.mtf?.signature ?? {};
  const stated = [signature_path, bundle_path, SIGNATURE_FILE].map((path) => path && pathInBundle(path));
  const file = [...contents.files.keys()].find(
    (path) => stated.includes(path) || path.startsWith('.sigstore/'),
  );
  if (!file) {
    yield fault(
      `there is no ${SIGNATURE_FILE} or .sigstore/; the signature block of a .mcpb is another thing`,
    );
    return;
  }
  yield gap('the signature is there, but was not verified', file);
  if (contents.files.get(file)?.content?.toString('latin1', 0, 1) !== '{') return;
  const signed = membersOf(contents.json(file));
  const subject = membersOf(signed.subject ?? membersOf(signed.payload).subject);
  const hashOf = (path: string | undefined) => path && sha256Hex(contents.bytes(path)).toLowerCase();
  const actual = {
    name: manifest.name,
    version: manifest.version,
    manifest_sha256: hashOf(MANIFEST_FILE),
    sbom_sha256: hashOf(findSbom(contents)),
  };
  for (const [member, value] of Object.entries(actual))
    if (member in subject && subject[member] !== value)
      yield fault(`the signed ${member} is not this bundle's`, file);
}
