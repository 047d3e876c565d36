import { within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';
import { readBundle } from '../objects/anchor.js';
import { readInput } from '../objects/input.js';
import { readArgument, setting } from './options.js';

export function readAnchorFiles(files: readonly string[], limits: Limits = DEFAULT_LIMITS): Uint8Array[] {
  return files.map((file) =>
    setting(`--anchor ${file}`, () => {
      const bytes = readArgument(file, limits.objectBytes);
      // Read here as well, so that a refusal names the file.
      readBundle(readInput(bytes, limits));
      return bytes;
    }),
  );
}

export function readListFile(file: string): Uint8Array {
  return within(`--revocations ${file}`, () => readArgument(file, DEFAULT_LIMITS.listBytes));
}
