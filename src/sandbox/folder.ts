import { createReadStream, type Dirent } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { SHA256 } from '../crypto/algorithms.js';
import { createHasher, hash } from '../crypto/hash.js';
import { toHex, utf8 } from '../encoding/bytes.js';
import { byCodePoint } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import { repeated } from '../metadata/findings.js';

interface Found {
  /** From the root, with slashes. */
  readonly path: string;
  readonly entry: Dirent;
}

/** All that is below `root` and is no folder, by path. No link is followed, and folders count as entries. */
export async function listFolder(
  root: string,
  mostEntries: number,
  isLeftOut: (path: string) => boolean = () => false,
): Promise<Found[]> {
  const found: Found[] = [];
  const folders = [''];
  for (const folder of folders) {
    const entries = await readdir(join(root, folder), { withFileTypes: true });
    // Node gives U+FFFD for each byte that is not UTF-8, so the entry that really has that name would be read for both.
    const twice = repeated(entries.map(({ name }) => name));
    if (twice !== undefined)
      throw new TrustError('UnreadableFile', `the name ${quote(folder + twice)} is not in UTF-8`);
    for (const entry of entries) {
      const path = folder + entry.name;
      if (isLeftOut(path)) continue;
      if (entry.isDirectory()) folders.push(`${path}/`);
      else found.push({ path, entry });
      if (found.length + folders.length - 1 > mostEntries)
        throw new TrustError('LimitExceeded', `the folder has more than the limit of ${mostEntries} entries`);
    }
  }
  return found.sort((a, b) => byCodePoint(a.path, b.path));
}

/** SHA-256 in upper-case hex. `see` gets each block, and throws to stop the reading. */
export async function hashFile(file: string, see?: (block: Buffer) => void): Promise<string> {
  const hasher = createHasher(SHA256);
  for await (const block of createReadStream(file)) {
    see?.(block);
    hasher.update(block);
  }
  return toHex(hasher.digest());
}

/** MPAI's fingerprint of a folder: SHA-256 of the lines `<path> <SHA-256>\n`, sorted by path. */
export function fingerprintOf(hashes: ReadonlyMap<string, string>): Uint8Array {
  const lines = [...hashes.keys()].sort(byCodePoint).map((path) => `${path} ${hashes.get(path)}\n`);
  return hash(SHA256, utf8(lines.join('')));
}
