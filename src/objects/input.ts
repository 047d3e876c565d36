import { canonicalize } from '../encoding/canonical.js';
import { type Json, parseJson } from '../encoding/json.js';
import { TrustError } from '../errors.js';
import type { Limits } from '../limits.js';

/**
 * JSON text, its bytes, or an object. Pass what you received, unparsed: `JSON.parse` hides
 * duplicate members and rounds large integers.
 */
export type JsonInput = string | Uint8Array | object;

/** A private copy of the input, so that nothing can change between checking it and using it. */
export function readInput(input: JsonInput, { objectBytes, depth }: Limits, maxBytes = objectBytes): Json {
  return parseJson(unparsed(input), { maxBytes, maxDepth: depth });
}

export function unparsed(input: JsonInput): string | Uint8Array {
  return typeof input === 'string' || input instanceof Uint8Array ? input : textOf(input);
}

function textOf(value: unknown): string {
  try {
    return canonicalize(value);
  } catch (cause) {
    const problem = cause instanceof TypeError ? cause.message : 'it is circular or too deep';
    throw new TrustError('MalformedJSON', `the input is not JSON: ${problem}`, { cause });
  }
}
