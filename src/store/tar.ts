import { setImmediate } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { Parser, type ReadEntry } from 'tar';
import type { EntryKind, Listener } from './sink.js';

const CHUNK_BYTES = 256 * 1024;
const BLOCK_BYTES = 512;
const KINDS: Partial<Record<ReadEntry['type'], EntryKind>> = {
  File: 'file',
  OldFile: 'file',
  Directory: 'folder',
};

/** The parser calls its listeners within `write`, so that whatever they throw ends the reading. */
export async function readTar(archive: Buffer, listener: Listener): Promise<void> {
  let ended = false;
  const parser = new Parser({ strict: true });
  parser.on('entry', (entry: ReadEntry) => {
    const sink = listener.entry(entry.path, KINDS[entry.type] ?? 'other');
    entry.on('end', () => sink?.end()).on('data', (bytes) => sink?.write(bytes));
  });
  parser.on('ignoredEntry', (entry: ReadEntry) => listener.entry(entry.path, 'other'));
  parser.on('eof', () => {
    ended = true;
  });
  // The parser would undo a second layer of compression uncounted. It skips one empty block, and then does not look for any.
  parser.write(Buffer.alloc(BLOCK_BYTES));
  await decompress(archive, (bytes) => {
    listener.unpacked(bytes.length);
    // The parser would hoard what follows the end.
    if (!ended) parser.write(bytes);
  });
  parser.end();
}

async function decompress(archive: Buffer, take: (bytes: Buffer) => void): Promise<void> {
  const start = archive.toString('latin1', 0, 10);
  if (start.startsWith('\x1f\x8b')) {
    for await (const bytes of createGunzip({ chunkSize: CHUNK_BYTES }).end(archive)) take(bytes);
  } else if (/^BZh[1-9]1AY&SY/.test(start)) {
    // Piped, it would queue all its output unchecked. A listener that throws stops it at once.
    const bunzip = (await import('unbzip2-stream')).default().on('data', take);
    await inChunks(archive, (bytes) => bunzip.write(bytes));
    bunzip.end();
  } else await inChunks(archive, take);
}

async function inChunks(bytes: Buffer, take: (bytes: Buffer) => void): Promise<void> {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    take(bytes.subarray(start, start + CHUNK_BYTES));
    await setImmediate();
  }
}
