export function utf8(text: string): Uint8Array {
  return Buffer.from(text, 'utf8');
}

export function utf8Length(text: string): number {
  return Buffer.byteLength(text, 'utf8');
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat(parts);
}

export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return Buffer.compare(left, right) === 0;
}

/** Upper case, as MPAI writes it. */
export function toHex(bytes: Uint8Array): string {
  return view(bytes).toString('hex').toUpperCase();
}

export function toBase64(bytes: Uint8Array): string {
  return view(bytes).toString('base64');
}

export function toBase64url(bytes: Uint8Array): string {
  return view(bytes).toString('base64url');
}

/** Hex in either case; undefined for anything else. */
export function fromHex(text: string): Uint8Array | undefined {
  return text.length % 2 === 0 && !/[^0-9A-Fa-f]/.test(text) ? Buffer.from(text, 'hex') : undefined;
}

/** Unpadded base64url, in the one spelling that these bytes have; undefined for anything else. */
export function fromBase64url(text: string): Uint8Array | undefined {
  // Node's decoder skips what it does not understand, so only a round trip shows that all was read.
  const bytes = Buffer.from(text, 'base64url');
  return bytes.toString('base64url') === text ? bytes : undefined;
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

function view(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
