// The build for browsers has portable.ts in this file's place.
import type { BytesBackend } from './backend.js';

export const backend: BytesBackend = {
  allocate: (length) => Buffer.allocUnsafeSlow(length),
  copy: (bytes) => Buffer.from(bytes),
  concat: (parts) => Buffer.concat(parts),
  same: (left, right) => Buffer.compare(left, right) === 0,
  utf8Length: (text) => Buffer.byteLength(text, 'utf8'),
  writeUtf8: (target, text, at) => (target as Buffer).write(text, at),
  toText: (bytes, encoding) => view(bytes).toString(encoding),
  fromText: (text, encoding) => Buffer.from(text, encoding),
};

function view(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
