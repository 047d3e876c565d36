import { backend } from './native.js';

export function utf8(text: string): Uint8Array {
  return backend.fromText(text, 'utf8');
}

export function utf8Length(text: string): number {
  return backend.utf8Length(text);
}

export function copyOf(bytes: Uint8Array): Uint8Array {
  return backend.copy(bytes);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  return backend.concat(parts);
}

export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return backend.same(left, right);
}

/** One character for each byte, as the key of a map. */
export function toLatin1(bytes: Uint8Array): string {
  return backend.toText(bytes, 'latin1');
}

/** Upper case, as MPAI writes it. */
export function toHex(bytes: Uint8Array): string {
  return backend.toText(bytes, 'hex').toUpperCase();
}

export function toBase64(bytes: Uint8Array): string {
  return backend.toText(bytes, 'base64');
}

export function toBase64url(bytes: Uint8Array): string {
  return backend.toText(bytes, 'base64url');
}

/** Hex in either case; undefined for anything else. */
export function fromHex(text: string): Uint8Array | undefined {
  return text.length % 2 === 0 && !/[^0-9A-Fa-f]/.test(text) ? backend.fromText(text, 'hex') : undefined;
}

/** Unpadded base64url, in the one spelling that these bytes have; undefined for anything else. */
export function fromBase64url(text: string): Uint8Array | undefined {
  // Node's decoder skips what it does not understand, so only a round trip shows that all was read.
  const bytes = backend.fromText(text, 'base64url');
  return toBase64url(bytes) === text ? bytes : undefined;
}

/** Base64 in either alphabet, padded or not; undefined for anything else. */
export function fromBase64(text: string): Uint8Array | undefined {
  return fromBase64url(
    text
      .replace(/={1,2}$/, '')
      .replaceAll('+', '-')
      .replaceAll('/', '_'),
  );
}

/** For the members in which the standard allows any of these encodings: keys and hashes. */
export function fromHexOrBase64(text: string): Uint8Array | undefined {
  return fromHex(text) ?? fromBase64(text);
}
