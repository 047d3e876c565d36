import { createHmac, timingSafeEqual } from 'node:crypto';
import { fromHexOrBase64, toHex, utf8 } from '../encoding/bytes.js';
import { type HashAlgorithm, hashes, SHA256 } from './algorithms.js';
import type { Hasher } from './backend.js';
import { backend } from './native.js';

export type { Hasher };

export function createHasher(algorithm: HashAlgorithm): Hasher {
  return backend.createHasher(algorithm);
}

export function hash(algorithm: HashAlgorithm, bytes: Uint8Array): Uint8Array {
  return createHasher(algorithm).update(bytes).digest();
}

/** In upper case. */
export function hashHex(algorithm: HashAlgorithm, bytes: Uint8Array): string {
  return backend.hashHex(algorithm, bytes).toUpperCase();
}

export function sha256Hex(bytes: Uint8Array): string {
  return hashHex(SHA256, bytes);
}

/** Whether `stated`, in hex or base64url, is the hash of `bytes` under the algorithm of that name. */
export function hashMatches(algorithmName: string, bytes: Uint8Array, stated: string): boolean {
  const actual = hashHex(hashes.supported(algorithmName), bytes);
  return actual === stated || actual === toHex(fromHexOrBase64(stated) ?? new Uint8Array());
}

export function hmacSha256(key: Uint8Array, bytes: Uint8Array): Uint8Array {
  return createHmac('sha256', key).update(bytes).digest();
}

/** Compares in a time that tells nothing about where, or whether in length, the two differ. */
export function sameSecret(left: string, right: string): boolean {
  return timingSafeEqual(utf8(sha256Hex(utf8(left))), utf8(sha256Hex(utf8(right))));
}
