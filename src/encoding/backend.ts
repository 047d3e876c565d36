/** What bytes need from their platform. Which texts are acceptable is decided in `bytes.ts`. */
export interface BytesBackend {
  /** Its content is arbitrary. */
  allocate(length: number): Uint8Array;
  copy(bytes: Uint8Array): Uint8Array;
  concat(parts: readonly Uint8Array[]): Uint8Array;
  same(left: Uint8Array, right: Uint8Array): boolean;
  utf8Length(text: string): number;
  /** Writes into what `allocate` gave, which must have room. Returns the number of bytes written. */
  writeUtf8(target: Uint8Array, text: string, at: number): number;
  /** `latin1` gives each byte the character of its own number. */
  toText(bytes: Uint8Array, encoding: 'utf8' | 'latin1' | 'hex' | 'base64' | 'base64url'): string;
  /** Text that is not in the encoding gives arbitrary bytes. */
  fromText(text: string, encoding: 'utf8' | 'hex' | 'base64url'): Uint8Array;
}
