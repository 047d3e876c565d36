import { createReadStream, realpathSync, statSync } from 'node:fs';
import { readdir, readlink } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { SHA256 } from '../crypto/algorithms.js';
import { createHasher, hash, sha256Hex } from '../crypto/hash.js';
import { toHex, utf8 } from '../encoding/bytes.js';
import { byCodePoint } from '../encoding/canonical.js';
import { nameFileError, onDisk } from '../encoding/files.js';
import { asRefusal, placed, quote, TrustError, within } from '../errors.js';
import { checkSize } from '../limits.js';
import type { Module } from '../metadata/workflow.js';

const MOST_ENTRIES = 200_000;
const MOST_BYTES = 2 * 1024 ** 3;
const SKIPPED = '.git';

export interface MeasuredCode {
  /** The file to run. */
  readonly entry: string;
  readonly fingerprint: Uint8Array;
}

/**
 * Finds a module's code and measures the whole folder of its metadata. The fingerprint is MPAI's:
 * SHA-256 of the lines `<path> <SHA-256>\n`, sorted by path.
 */
export async function measure(module: Module): Promise<MeasuredCode> {
  const { folder, entry } = within(`the module ${quote(module.name)}`, () => findEntry(module));
  const lines = new Map<string, string>();
  try {
    await measureFolder(folder, '', lines, { entries: 0, bytes: 0 });
  } catch (error) {
    throw placed(`the code of ${quote(module.name)}`, asRefusal(nameFileError(error)));
  }
  const listing = [...lines.keys()].sort(byCodePoint).map((path) => `${path} ${lines.get(path)}\n`);
  return { entry, fingerprint: hash(SHA256, utf8(listing.join(''))) };
}

function findEntry({ file, implementations }: Module): { folder: string; entry: string } {
  const chosen = implementations.find(
    ({ binaryName, destination }) => /\.[cm]?js$/.test(binaryName) && !destination,
  );
  if (!chosen)
    throw new TrustError(
      'UnsupportedFeature',
      'it needs an Implementation whose BinaryName is a JavaScript file, with no Destination',
    );
  return within(quote(chosen.binaryName), () =>
    onDisk(() => {
      const folder = realpathSync(dirname(file));
      const entry = realpathSync(resolve(folder, chosen.binaryName));
      const inside = relative(folder, entry);
      const unmeasured = inside.split(sep).some((name) => name === '..' || name === SKIPPED);
      if (unmeasured || isAbsolute(inside) || !statSync(entry).isFile()) {
        throw new TrustError(
          'MalformedMetadata',
          `BinaryName must be a file inside the folder of the module's metadata, and not in ${SKIPPED}`,
        );
      }
      return { folder, entry };
    }),
  );
}

async function measureFolder(
  root: string,
  folder: string,
  lines: Map<string, string>,
  total: { entries: number; bytes: number },
): Promise<void> {
  for (const item of await readdir(join(root, folder), { withFileTypes: true })) {
    const path = `${folder}${item.name}`;
    if (++total.entries > MOST_ENTRIES)
      throw new TrustError('LimitExceeded', `its folder has more than ${MOST_ENTRIES} entries`);
    // One name could otherwise pass for two lines of the listing.
    if (path.includes('\n'))
      throw new TrustError('MalformedMetadata', `the file name ${quote(path)} holds a line break`);
    if (item.isDirectory() && item.name !== SKIPPED) await measureFolder(root, `${path}/`, lines, total);
    // No file's path ends in a slash, so a link cannot pass for a file that holds the same text.
    if (item.isSymbolicLink()) lines.set(`${path}/`, sha256Hex(utf8(await readlink(join(root, path)))));
    if (!item.isFile()) continue;
    const hasher = createHasher(SHA256);
    for await (const block of createReadStream(join(root, path))) {
      total.bytes += block.length;
      checkSize('its folder', total.bytes, MOST_BYTES);
      hasher.update(block);
    }
    lines.set(path, toHex(hasher.digest()));
  }
}
