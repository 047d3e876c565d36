import { base64, base64urlnopad, hex } from '@scure/base';
import type { BytesBackend } from './backend.js';

const ENCODER = new TextEncoder();
const DECODER = new TextDecoder('utf-8', { ignoreBOM: true });

const CODECS = {
  hex,
  base64,
  base64url: base64urlnopad,
  utf8: {
    encode: (bytes: Uint8Array) => DECODER.decode(bytes),
    decode: (text: string) => ENCODER.encode(text),
  },
  latin1: { encode: (bytes: Uint8Array) => Array.from(bytes, (byte) => String.fromCharCode(byte)).join('') },
};

export const backend: BytesBackend = {
  allocate: (length) => new Uint8Array(length),
  copy: (bytes) => new Uint8Array(bytes),
  concat(parts) {
    const whole = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0));
    let at = 0;
    for (const part of parts) {
      whole.set(part, at);
      at += part.length;
    }
    return whole;
  },
  same: (left, right) => left.length === right.length && left.every((byte, at) => byte === right[at]),
  utf8Length: (text) => ENCODER.encode(text).length,
  writeUtf8: (target, text, at) => ENCODER.encodeInto(text, target.subarray(at)).written,
  toText: (bytes, encoding) => CODECS[encoding].encode(bytes),
  fromText(text, encoding) {
    try {
      return CODECS[encoding].decode(text);
    } catch {
      return new Uint8Array();
    }
  },
};
