import { createRequire } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
import type { Bzip2Job } from './bzip2.js';

// The thread of bzip2.ts. It posts the output in chunks, and then null.

type Bits = ((count: number) => number) & { readonly bytesRead: number };

interface Decoder {
  /** Starts a stream, and gives the size of its blocks in `BLOCK_UNIT`s. */
  header(bits: Bits): number;
  /** Decodes one block. Gives the stream's CRC so far, or null at the stream's end. */
  decompress(
    bits: Bits,
    put: (byte: number) => void,
    room: Int32Array,
    size: number,
    crc: number,
  ): number | null;
}

// The library's stream gathers each block in an array of numbers, and 50 bytes can make one of 45 million.
const require = createRequire(import.meta.url);
const decoder: Decoder = require('unbzip2-stream/lib/bzip2.js');
const bitsOf: (next: () => Uint8Array | undefined) => Bits = require('unbzip2-stream/lib/bit_iterator.js');

const BLOCK_UNIT = 100_000;
const CHUNK_BYTES = 256 * 1024;
const MOST_WAITING = 4;

const { archive, waiting }: Bzip2Job = workerData;
const chunk = new Uint8Array(CHUNK_BYTES);
let filled = 0;

function put(byte: number): void {
  chunk[filled++] = byte;
  if (filled === CHUNK_BYTES) flush();
}

function flush(): void {
  while (Atomics.load(waiting, 0) === MOST_WAITING) Atomics.wait(waiting, 0, MOST_WAITING);
  Atomics.add(waiting, 0, 1);
  parentPort?.postMessage(chunk.slice(0, filled));
  filled = 0;
}

const input = [archive];
const bits = bitsOf(() => input.shift());
const room = new Int32Array(9 * BLOCK_UNIT);
// Parallel compressors write several streams, and some archivers pad the last with zeros.
const lastByte = archive.findLastIndex((byte) => byte !== 0);
while (bits.bytesRead <= lastByte) {
  const size = decoder.header(bits) * BLOCK_UNIT;
  let crc: number | null = 0;
  while (crc !== null) crc = decoder.decompress(bits, put, room, size, crc);
}
flush();
parentPort?.postMessage(null);
