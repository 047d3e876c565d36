import { toHex } from '../encoding/bytes.js';

export const ED25519_BYTES = 32;

const FIELD = 2n ** 255n - 19n;
const ORDER_EIGHT = 0x7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7n;
/** The y coordinates of the eight Ed25519 points of small order. */
const SMALL_ORDER = new Set([0n, 1n, FIELD - 1n, ORDER_EIGHT, FIELD - ORDER_EIGHT]);

/** Whether an encoded Ed25519 point has a small order, in any of its spellings. */
export function hasSmallOrder(point: Uint8Array): boolean {
  // RFC 8032, 5.1.2: y is little-endian, below one bit for the sign of x.
  const y = BigInt.asUintN(255, BigInt(`0x${toHex(point.toReversed())}`));
  return SMALL_ORDER.has(y % FIELD);
}
