import { realpathSync, statSync } from 'node:fs';
import { readlink, realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { sha256Hex } from '../crypto/hash.js';
import { utf8 } from '../encoding/bytes.js';
import { nameFileError, onDisk } from '../encoding/files.js';
import { asRefusal, placed, quote, TrustError, within } from '../errors.js';
import { checkSize } from '../limits.js';
import type { Module } from '../metadata/workflow.js';
import { fingerprintOf, hashFile, listFolder } from './folder.js';
import { chooseImplementation } from './implementation.js';
import { contains } from './paths.js';

const MOST_ENTRIES = 200_000;
const MOST_BYTES = 2 * 1024 ** 3;
const SKIPPED = '.git';

export interface Code {
  /** The real path of the folder that was measured. */
  readonly folder: string;
  /** The real path of the file to run, inside that folder. */
  readonly entry: string;
  /** A `program` is executed as it is, and speaks the process protocol itself. */
  readonly kind: 'node' | 'program';
}

interface MeasuredCode extends Code {
  readonly fingerprint: Uint8Array;
}

/** Finds a module's code, and measures the whole folder of its metadata. */
export async function measure(module: Module): Promise<MeasuredCode> {
  const code = within(`the module ${quote(module.name)}`, () => findEntry(module));
  try {
    return { ...code, fingerprint: fingerprintOf(await hashFiles(code.folder)) };
  } catch (error) {
    throw placed(`the code of ${quote(module.name)}`, asRefusal(nameFileError(error)));
  }
}

function findEntry({ file, implementations }: Module): Code {
  const { binaryName } = chooseImplementation(implementations);
  const kind = /\.[cm]?js$/.test(binaryName) ? 'node' : 'program';
  return within(quote(binaryName), () =>
    onDisk(() => {
      const folder = realpathSync(dirname(file));
      const entry = realpathSync(resolve(folder, binaryName));
      const stats = statSync(entry);
      if (!isMeasured(folder, entry) || !stats.isFile()) {
        throw new TrustError(
          'MalformedMetadata',
          `BinaryName must be a file inside the folder of the module's metadata, and not in ${SKIPPED}`,
        );
      }
      if (kind === 'program' && !(stats.mode & 0o111))
        throw new TrustError('MalformedMetadata', 'BinaryName must be JavaScript, or an executable file');
      return { folder, entry, kind };
    }),
  );
}

function isMeasured(root: string, path: string): boolean {
  return contains(root, path) && !relative(root, path).split(sep).includes(SKIPPED);
}

/**
 * Node's permission model judges a path by its names and then follows links wherever they lead. Even a
 * link to an inner folder is refused, since `link/..` is not where its names say.
 */
async function readInnerLink(root: string, path: string): Promise<string> {
  const target = await readlink(join(root, path));
  const end = await realpath(join(root, path)).catch(() => undefined);
  const climbsOut = isAbsolute(target) || join(dirname(path), target).split(sep)[0] === '..';
  if (!climbsOut && end && contains(root, end) && (await stat(end)).isFile()) return target;
  throw new TrustError(
    'MalformedMetadata',
    `the link ${quote(path)} must lead, by a relative path, to a file inside the module's folder`,
  );
}

/** Checks every entry, and hashes each that is not in a skipped folder. */
async function hashFiles(root: string): Promise<Map<string, string>> {
  const hashes = new Map<string, string>();
  let bytes = 0;
  const count = (block: Buffer): void => {
    bytes += block.length;
    checkSize('its folder', bytes, MOST_BYTES);
  };
  for (const { path, entry } of await listFolder(root, MOST_ENTRIES)) {
    // One name could otherwise pass for two lines of the listing.
    if (path.includes('\n'))
      throw new TrustError('MalformedMetadata', `the file name ${quote(path)} holds a line break`);
    const isSkipped = dirname(path).split('/').includes(SKIPPED);
    if (entry.isSymbolicLink()) {
      const target = await readInnerLink(root, path);
      // No file's path ends in a slash, so a link cannot pass for a file that holds the same text.
      if (!isSkipped) hashes.set(`${path}/`, sha256Hex(utf8(target)));
      continue;
    }
    // A socket or a named pipe leads out of the sandbox even where it is mounted read-only.
    if (!entry.isFile())
      throw new TrustError('MalformedMetadata', `${quote(path)} is not a file, a folder or a link`);
    if (!isSkipped) hashes.set(path, await hashFile(join(root, path), count));
  }
  return hashes;
}
