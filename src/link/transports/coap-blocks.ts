import { makeRoom } from '../../cache.js';
import { PACKET_BYTES } from '../transport.js';

// Block-wise requests, RFC 7959.

export const BLOCK_BYTES = 1024;
const SIZE_EXPONENT = 6;
const MOST_UNFINISHED = 512;

/** The value of a Block1 option, for a block of the greatest size. */
export function writeBlock(number: number, more: boolean): Buffer {
  return Buffer.of(number * 16 + (more ? 8 : 0) + SIZE_EXPONENT);
}

/** Puts packets together from their blocks. When too many are unfinished, the oldest goes. */
export class Assembly {
  readonly #unfinished = new Map<string, { readonly bytes: Buffer; filled: number }>();

  /** Returns the response code, and the packet if this block completes it. */
  add(transfer: string, option: Buffer, payload: Buffer): { code: string; packet?: Buffer } {
    if (option.length > 3) return { code: '4.02' };
    const value = option.reduce((sum, byte) => sum * 256 + byte, 0);
    const [size, more] = [16 << (value & 7), (value & 8) !== 0];
    const start = (value >> 4) * size;
    const end = start + payload.length;
    if (size > BLOCK_BYTES || payload.length > size || (more && payload.length < size))
      return { code: '4.00' };
    if (end > PACKET_BYTES.CoAP) return { code: '4.13' };
    const body = this.#unfinished.get(transfer) ?? (start === 0 ? this.#begin(transfer) : undefined);
    if (!body || start > body.filled) return { code: '4.08' };
    payload.copy(body.bytes, start);
    body.filled = Math.max(body.filled, end);
    if (more) return { code: '2.31' };
    this.#unfinished.delete(transfer);
    return { code: '2.04', packet: body.bytes.subarray(0, end) };
  }

  #begin(transfer: string): { readonly bytes: Buffer; filled: number } {
    makeRoom(this.#unfinished, MOST_UNFINISHED);
    const body = { bytes: Buffer.alloc(PACKET_BYTES.CoAP), filled: 0 };
    this.#unfinished.set(transfer, body);
    return body;
  }
}
