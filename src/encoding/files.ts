import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import { concat } from './bytes.js';

const BLOCK_BYTES = 1024 * 1024;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder, and a file is due',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a part of the path is not a folder',
};

/** Reads a file, or an open descriptor to its end, and gives up as soon as it passes `maxBytes`. */
export function readFile(file: string | number, maxBytes: number): Uint8Array {
  return onDisk(() => {
    const descriptor = typeof file === 'number' ? file : openSync(file, 'r');
    try {
      const stats = fstatSync(descriptor);
      // A descriptor that was open already may have little left to read.
      if (descriptor !== file && stats.isFile()) checkSize('the file', stats.size, maxBytes);
      return readToEnd(descriptor, maxBytes);
    } finally {
      if (descriptor !== file) closeSync(descriptor);
    }
  });
}

/** Runs file system calls, and turns their failures into `UnreadableFile`. */
export function onDisk<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw nameFileError(error);
  }
}

export function nameFileError(error: unknown): unknown {
  const { code, syscall } = error as NodeJS.ErrnoException;
  if (!code || !syscall) return error;
  return new TrustError('UnreadableFile', CAUSES[code] ?? `${syscall} failed with ${code}`, { cause: error });
}

function readToEnd(descriptor: number, maxBytes: number): Uint8Array {
  const blocks: Uint8Array[] = [];
  const block = new Uint8Array(BLOCK_BYTES);
  let total = 0;
  for (let count = readSync(descriptor, block); count > 0; count = readSync(descriptor, block)) {
    total += count;
    checkSize('the file', total, maxBytes);
    blocks.push(block.slice(0, count));
  }
  return concat(blocks);
}
