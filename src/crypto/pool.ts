// Signing and verifying on Node's thread pool, so that a busy service has a use for its other cores.
import { createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { signatures } from './algorithms.js';
import { keyUse } from './key-object.js';
import type { PublicKey, Signer } from './public-key.js';

/** Beyond this many tasks, the caller's own thread does the work. */
const MOST_PENDING = 512;
let pending = 0;

export interface PoolSigner extends Signer {
  /** Missing for a key in a token. */
  readonly signInPool?: (bytes: Uint8Array) => Promise<Uint8Array>;
}

/** `signer` is that of `privateKey`. */
export function withPool(signer: Signer, privateKey: KeyObject): PoolSigner {
  const { digest, options } = keyUse(privateKey, signer.publicKey.algorithm);
  return {
    ...signer,
    signInPool: (bytes) =>
      pending < MOST_PENDING
        ? inPool((done) => sign(digest, bytes, options, done))
        : Promise.resolve(signer.sign(bytes)),
  };
}

const uses = new WeakMap<PublicKey, ReturnType<typeof keyUse>>();

/**
 * True only where `key.verify` would say so. False is no verdict: the pool may be full, or the key
 * not one for ECDSA, since `PublicKey` adds rules of its own to the other algorithms.
 */
export async function verifiesInPool(
  key: PublicKey,
  bytes: Uint8Array,
  signature: Uint8Array,
): Promise<boolean> {
  const { curve } = signatures.facts(key.algorithm);
  if (!curve || signature.length !== 2 * curve.bytes || pending >= MOST_PENDING) return false;
  const use = uses.get(key) ?? keyUse(createPublicKey({ key: key.toJwk(), format: 'jwk' }), key.algorithm);
  uses.set(key, use);
  return inPool<boolean>((done) => verify(use.digest, bytes, use.options, signature, done)).catch(
    () => false,
  );
}

function inPool<T>(start: (done: (error: Error | null, result: T) => void) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    start((error, result) => {
      pending--;
      if (error) reject(error);
      else resolve(result);
    });
    // Only now, since `start` may throw. It never calls back at once.
    pending++;
  });
}
