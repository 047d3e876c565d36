import { utf8 } from '../encoding/bytes.js';
import { parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import type { Limits } from '../limits.js';
import { BYTES, TEXT } from '../party/values.js';

// Port values as files and HTTP bodies hold them: text as text, bytes as they are, all else as JSON.

export function valueFromData(dataType: string, data: Uint8Array, { messageBytes, depth }: Limits): unknown {
  if (dataType === BYTES) return data;
  return dataType === TEXT ? decodeText(data) : parseJson(data, { maxBytes: messageBytes, maxDepth: depth });
}

export function dataFromValue(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  return utf8(typeof value === 'string' ? value : `${JSON.stringify(value, null, 2)}\n`);
}
