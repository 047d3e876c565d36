import { TAG_BYTES } from '../crypto/aead.js';

const VERSION = 1;
export const ID_BYTES = 16;
/** An X25519 public key, then a nonce. */
export const OFFER_BYTES = 64;
export const NUMBER_BYTES = 6;
const HEADER_BYTES = 2 + ID_BYTES;
/** What sealing adds to a frame. */
export const SEALING_BYTES = HEADER_BYTES + NUMBER_BYTES + TAG_BYTES;

const KINDS = ['hello', 'welcome', 'sealed', 'unknown'] as const;
type Kind = (typeof KINDS)[number];

const FITS: Readonly<Record<Kind, (bodyBytes: number) => boolean>> = {
  hello: (bytes) => bytes === OFFER_BYTES,
  welcome: (bytes) => bytes === OFFER_BYTES,
  sealed: (bytes) => bytes > NUMBER_BYTES + TAG_BYTES,
  unknown: (bytes) => bytes === 0,
};

/** What a transport carries. docs/transports.md has the layout. */
export interface Packet {
  readonly kind: Kind;
  /** The link's ID, in hex. */
  readonly id: string;
  readonly body: Buffer;
}

export function writePacket(kind: Kind, id: string, ...body: Uint8Array[]): Buffer {
  return Buffer.concat([Buffer.of(VERSION, KINDS.indexOf(kind)), Buffer.from(id, 'hex'), ...body]);
}

/** Undefined for anything that is no packet of this version. */
export function readPacket(bytes: Buffer): Packet | undefined {
  const kind = KINDS[bytes[1] ?? -1];
  if (bytes[0] !== VERSION || !kind || !FITS[kind](bytes.length - HEADER_BYTES)) return undefined;
  return { kind, id: bytes.toString('hex', 2, HEADER_BYTES), body: bytes.subarray(HEADER_BYTES) };
}

export function writeNumbers(...numbers: number[]): Buffer {
  const bytes = Buffer.alloc(numbers.length * NUMBER_BYTES);
  for (const [index, number] of numbers.entries())
    bytes.writeUIntBE(number, index * NUMBER_BYTES, NUMBER_BYTES);
  return bytes;
}

/** The number at this place in a row of them. */
export function readNumber(bytes: Buffer, index = 0): number {
  return bytes.readUIntBE(index * NUMBER_BYTES, NUMBER_BYTES);
}
