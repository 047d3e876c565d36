import { TAG_BYTES } from '../crypto/aead.js';
import { concat, utf8 } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { checkSize, type Limits } from '../limits.js';

// The layout is in docs/protocol.md: version, kind, route and two lengths, then a JSON head and a payload.

const VERSION = 1;
const PREFIX_BYTES = 12;
const LARGE_BYTES = 2 ** 20;
const KINDS = ['control', 'key-wrap', 'message', 'notice'] as const;
const NO_PAYLOAD = new Uint8Array(0);

export interface Frame {
  readonly kind: (typeof KINDS)[number];
  /** From a module, the index of its output; to a module, the number of one of its incoming streams. */
  readonly route: number;
  /** JSON text: a control message, a key wrap, a Security object or a notice. */
  readonly head: Uint8Array;
  readonly payload: Uint8Array;
}

export function makeFrame(
  kind: Frame['kind'],
  route: number,
  head: unknown,
  payload: Uint8Array = NO_PAYLOAD,
): Frame {
  return { kind, route, head: utf8(JSON.stringify(head)), payload };
}

/** What a frame counts for against credit, and against the limits on queues. */
export function sizeOf({ head, payload }: Frame): number {
  return head.length + payload.length;
}

/** The frame's bytes, in parts, so that a large payload is not copied. */
export function encodeFrame({ kind, route, head, payload }: Frame): Uint8Array[] {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix.writeUInt8(VERSION, 0);
  prefix.writeUInt8(KINDS.indexOf(kind), 1);
  prefix.writeUInt16BE(route, 2);
  prefix.writeUInt32BE(head.length, 4);
  prefix.writeUInt32BE(payload.length, 8);
  return payload.length > 0 ? [prefix, head, payload] : [prefix, head];
}

interface Prefix {
  readonly kind: Frame['kind'];
  readonly route: number;
  readonly headBytes: number;
  readonly payloadBytes: number;
}

/** Cuts a stream of bytes into frames. A frame past the limits is refused by its prefix alone. */
export class FrameDecoder {
  readonly #limits: Pick<Limits, 'objectBytes' | 'messageBytes'>;
  #chunks: Uint8Array[] = [];
  #buffered = 0;
  /** The place for a large frame that has begun. Keeping its chunks and joining them would take twice the memory. */
  #large: Uint8Array | undefined;

  constructor(limits: Pick<Limits, 'objectBytes' | 'messageBytes'>) {
    this.#limits = limits;
  }

  *push(chunk: Uint8Array): Generator<Frame> {
    this.#add(chunk);
    while (this.#buffered >= PREFIX_BYTES && !this.#large) {
      // A prefix stays until its frame is whole, so nothing is ever read from behind a refused one.
      const { kind, route, headBytes, payloadBytes } = this.#readPrefix(this.#front(PREFIX_BYTES));
      const bytes = PREFIX_BYTES + headBytes + payloadBytes;
      if (this.#buffered < bytes) return this.#expect(bytes);
      this.#take(PREFIX_BYTES);
      yield { kind, route, head: this.#take(headBytes), payload: this.#take(payloadBytes) };
    }
  }

  #expect(bytes: number): void {
    if (bytes < LARGE_BYTES) return;
    const begun = this.#take(this.#buffered);
    this.#large = Buffer.allocUnsafe(bytes);
    this.#add(begun);
  }

  #add(chunk: Uint8Array): void {
    const [large, filled] = [this.#large, this.#buffered];
    this.#buffered += chunk.length;
    if (!large) {
      this.#chunks.push(chunk);
      return;
    }
    const missing = large.length - filled;
    large.set(chunk.subarray(0, missing), filled);
    if (chunk.length < missing) return;
    this.#chunks = chunk.length > missing ? [large, chunk.subarray(missing)] : [large];
    this.#large = undefined;
  }

  #readPrefix(bytes: Uint8Array): Prefix {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const kind = KINDS[view.getUint8(1)];
    if (view.getUint8(0) !== VERSION || !kind)
      throw new TrustError('ProtocolViolation', `the bytes are not a frame of version ${VERSION}`);
    const prefix = {
      kind,
      route: view.getUint16(2),
      headBytes: view.getUint32(4),
      payloadBytes: view.getUint32(8),
    };
    if (kind !== 'message' && kind !== 'control' && prefix.payloadBytes > 0)
      throw new TrustError('ProtocolViolation', `a ${kind} has no payload`);
    checkSize('the head of a frame', prefix.headBytes, this.#limits.objectBytes);
    checkSize('the message', prefix.payloadBytes - TAG_BYTES, this.#limits.messageBytes);
    return prefix;
  }

  /** The first chunk, joined with the others if it has fewer than `count` bytes. */
  #front(count: number): Uint8Array {
    const [first = NO_PAYLOAD] = this.#chunks;
    if (first.length >= count) return first;
    const joined = concat(this.#chunks);
    this.#chunks = [joined];
    return joined;
  }

  #take(count: number): Uint8Array {
    if (count === 0) return NO_PAYLOAD;
    const bytes = this.#front(count);
    this.#chunks[0] = bytes.subarray(count);
    if (bytes.length === count) this.#chunks.shift();
    this.#buffered -= count;
    return bytes.subarray(0, count);
  }
}
