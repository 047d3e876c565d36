import { setImmediate } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { Parser, type ReadEntry } from 'tar';
import { bunzip } from './bzip2.js';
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
    listener.announced({ bytes: entry.size });
    entry.on('end', () => sink?.end()).on('data', (bytes) => sink?.write(bytes));
  });
  parser.on('ignoredEntry', (entry: ReadEntry) => listener.entry(entry.path, 'other'));
  parser.on('eof', () => {
    ended = true;
  });
  // The parser would undo a second layer of compression uncounted. It skips one empty block, and then does not look for any.
  parser.write(Buffer.alloc(BLOCK_BYTES));
  for await (const bytes of decompress(archive)) {
    listener.unpacked(bytes.length);
    // The parser would hoard what follows the end.
    if (!ended) parser.write(bytes);
    await setImmediate();
  }
  parser.end();
}

function decompress(archive: Buffer): AsyncIterable<Buffer> {
  const start = archive.toString('latin1', 0, 10);
  if (start.startsWith('\x1f\x8b')) return createGunzip({ chunkSize: CHUNK_BYTES }).end(archive);
  return /^BZh[1-9]1AY&SY/.test(start) ? bunzip(archive) : inChunks(archive);
}

async function* inChunks(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES)
    yield bytes.subarray(start, start + CHUNK_BYTES);
}
