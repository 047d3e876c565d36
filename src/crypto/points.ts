import type { KeyObject } from 'node:crypto';
import { TrustError } from '../errors.js';

const FIELD = 2n ** 255n - 19n;
const ORDER_EIGHT = 0x7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7n;
/** The y coordinates of the eight Ed25519 points of small order. */
const SMALL_ORDER = new Set([0n, 1n, FIELD - 1n, ORDER_EIGHT, FIELD - ORDER_EIGHT]);

/** DER SubjectPublicKeyInfo. OpenSSL reads an EC key at infinity, but cannot write one. */
export function spkiOf(key: KeyObject): Buffer {
  try {
    return key.export({ type: 'spki', format: 'der' });
  } catch {
    throw new TrustError('MalformedKey', 'the key is not a point on its curve');
  }
}

/**
 * Refuses the points that OpenSSL takes for keys, and for which anyone can sign. Call it before
 * anything else: Node aborts the process when asked for the details of an EC key at infinity.
 */
export function checkPoint(key: KeyObject): void {
  const spki = spkiOf(key);
  if (key.asymmetricKeyType !== 'ed25519') return;
  // RFC 8032, 5.1.2: y is little-endian, below one bit for the sign of x.
  const y = BigInt.asUintN(255, BigInt(`0x${spki.subarray(-32).reverse().toString('hex')}`));
  if (SMALL_ORDER.has(y % FIELD))
    throw new TrustError('MalformedKey', 'the key is a point of small order, for which anyone can sign');
}
