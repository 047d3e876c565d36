import { printable, TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import type { StoreLimits } from './limits.js';
import { isLitter, notAFile, plainPath, unsafe } from './paths.js';
import type { Listener, Sink } from './sink.js';

/** What is given in place of an archive, by how it starts. */
const MISTAKES: readonly [start: RegExp, what: string][] = [
  [/^$/, 'empty'],
  [/^\xfd7zXZ/, 'compressed with xz'],
  [/^\x28\xb5\x2f\xfd/, 'compressed with Zstandard'],
  [/^7z\xbc\xaf/, 'a 7z archive'],
  [/^Rar!/, 'a RAR archive'],
  [/^\s*<(!doctype|html)/i, 'a web page'],
];

/**
 * Shows each file of a tar, tar.gz, tar.bz2 or zip to `visit`, which may ask for its content.
 * The format is told by the bytes. Every rule about entries and sizes is applied here.
 */
export async function readArchive(
  archive: Buffer,
  limits: StoreLimits,
  visit: (path: string) => Sink | undefined,
): Promise<void> {
  checkSize('the archive', archive.length, limits.archiveBytes);
  const isZip = ['PK\x03\x04', 'PK\x05\x06'].includes(archive.toString('latin1', 0, 4));
  const read = isZip ? (await import('./zip.js')).readZip : (await import('./tar.js')).readTar;
  try {
    await read(archive, guard(limits, visit));
  } catch (cause) {
    // A failed system call is the visitor's, since the archive is in memory.
    if (cause instanceof TrustError || (cause as NodeJS.ErrnoException).syscall) throw cause;
    const why = mistakenFormat(archive) ?? printable((cause as Error).message);
    throw new TrustError(
      'MalformedPackage',
      `the archive is not a sound tar, tar.gz, tar.bz2 or zip: ${why}`,
      { cause },
    );
  }
}

function mistakenFormat(archive: Buffer): string | undefined {
  const start = archive.toString('latin1', 0, 64);
  const mistake = MISTAKES.find(([pattern]) => pattern.test(start));
  return mistake && `it is ${mistake[1]}`;
}

function guard(limits: StoreLimits, visit: (path: string) => Sink | undefined): Listener {
  const kinds = new Map<string, 'file' | 'folder'>([['', 'folder']]);
  let entries = 0;
  let bytes = 0;

  /** Takes a path, and the folders that it implies. */
  function claim(path: string, kind: 'file' | 'folder'): void {
    const earlier = kinds.get(path);
    if (earlier === 'folder' && kind === 'folder') return;
    if (earlier) throw unsafe(path, 'occurs twice');
    kinds.set(path, kind);
    claim(path.slice(0, Math.max(0, path.lastIndexOf('/'))), 'folder');
  }

  function checkBytes(count: number): void {
    checkSize('the unpacked archive', count, limits.unpackedBytes);
  }

  function checkEntries(count: number): void {
    if (count > limits.archiveEntries)
      throw new TrustError(
        'LimitExceeded',
        `the archive has more than the limit of ${limits.archiveEntries} entries`,
      );
  }

  return {
    announced(least) {
      checkEntries(least.entries ?? 0);
      checkBytes(least.bytes ?? 0);
    },
    unpacked(count) {
      bytes += count;
      checkBytes(bytes);
    },
    entry(written, kind) {
      const path = plainPath(written);
      if (kind === 'other') throw notAFile(written);
      claim(path, kind);
      checkEntries(Math.max(++entries, kinds.size - 1));
      return kind === 'file' && !isLitter(path) ? visit(path) : undefined;
    },
  };
}
