import { sha256Hex } from '../crypto/hash.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError, within } from '../errors.js';
import { isPackageManifest } from '../generated/store.js';
import type { PackageManifest } from '../generated/types.js';
import type { Limits } from '../limits.js';
import { plainPath } from './paths.js';

export const MANIFEST_FILE = 'ptf-package.json';

/** Checks the form of a manifest, and not its signature. */
export function readManifest(bytes: Uint8Array, { listBytes, depth }: Limits): PackageManifest {
  const json = within(MANIFEST_FILE, () => parseJson(bytes, { maxBytes: listBytes, maxDepth: depth }));
  const manifest = validate(isPackageManifest, json, 'MalformedPackage', MANIFEST_FILE);
  const paths = new Set<string>();
  for (const { Path } of manifest.Files) {
    const path = plainPath(Path);
    if (path !== Path.normalize('NFC')) refuse(`lists ${quote(Path)}, which is not a plain relative path`);
    if (paths.has(path)) refuse(`lists ${quote(Path)} twice`);
    paths.add(path);
  }
  if (!manifest.Files.some(({ Path }) => Path === manifest.Workflow))
    refuse(`does not list its Workflow, ${quote(manifest.Workflow)}`);
  return manifest;
}

/** What identifies a package, however it was archived and however often it was signed. */
export function digestOf(manifest: PackageManifest): string {
  return sha256Hex(canonicalBytes(manifest, ['Signature']));
}

function refuse(complaint: string): never {
  throw new TrustError('MalformedPackage', `${MANIFEST_FILE} ${complaint}`);
}
