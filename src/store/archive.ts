import { printable, TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import type { StoreLimits } from './limits.js';
import { isLitter, notAFile, plainPath, unsafe } from './paths.js';
import type { Listener, Sink } from './sink.js';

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
  const isZip = archive.toString('latin1', 0, 4) === 'PK\x03\x04';
  const read = isZip ? (await import('./zip.js')).readZip : (await import('./tar.js')).readTar;
  try {
    await read(archive, guard(limits, visit));
  } catch (cause) {
    // A failed system call is the visitor's, since the archive is in memory.
    if (cause instanceof TrustError || (cause as NodeJS.ErrnoException).syscall) throw cause;
    throw new TrustError(
      'MalformedPackage',
      `the archive is not a sound tar, tar.gz, tar.bz2 or zip: ${printable((cause as Error).message)}`,
      { cause },
    );
  }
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

  return {
    unpacked(count) {
      bytes += count;
      checkSize('the unpacked archive', bytes, limits.unpackedBytes);
    },
    entry(written, kind) {
      const path = plainPath(written);
      if (kind === 'other') throw notAFile(written);
      claim(path, kind);
      if (Math.max(++entries, kinds.size - 1) > limits.archiveEntries)
        throw new TrustError(
          'LimitExceeded',
          `the archive has more than the limit of ${limits.archiveEntries} entries`,
        );
      return kind === 'file' && !isLitter(path) ? visit(path) : undefined;
    },
  };
}
