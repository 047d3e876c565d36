import { readFile } from '../encoding/files.js';
import { type Json, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';

let isInputTaken = false;

/** Call it before reading standard input. A second reader would find it empty, and might take that for a value. */
export function takeStandardInput(): void {
  if (isInputTaken)
    throw new TrustError(
      'InvalidSetting',
      'standard input can be read only once; give "-" for one file only',
    );
  isInputTaken = true;
}

/** `-` is standard input. */
export function readArgument(file: string, maxBytes: number): Uint8Array {
  if (file !== '-') return readFile(file, maxBytes);
  takeStandardInput();
  return readFile(0, maxBytes);
}

export function readTextArgument(file: string): string {
  return within(file, () => decodeText(readArgument(file, DEFAULT_LIMITS.objectBytes)));
}

export function readJsonArgument(file: string, { objectBytes, depth }: Limits): Json {
  return within(file, () =>
    parseJson(readArgument(file, objectBytes), { maxBytes: objectBytes, maxDepth: depth }),
  );
}

/** For what a command needs before it can start: whatever is wrong with that is wrong usage. */
export function setting<T>(flag: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw asWrongUsage(flag, error);
  }
}

export function asWrongUsage(flag: string, error: unknown): TrustError {
  const { code, message } = asRefusal(error);
  return new TrustError('InvalidSetting', `${flag}: ${code}: ${message}`);
}
