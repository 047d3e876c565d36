import { looksLikeDer } from '../../crypto/ecdsa-der.js';
import { TrustError } from '../../errors.js';
import { bytes } from './arguments.js';
import type { Key, Keyring } from './keyring.js';
import { privateHalf, publicHalf } from './material.js';

export interface SigningApi {
  /** An ECDSA signature is r‖s. */
  sign(key: Key, message: Uint8Array): Uint8Array;
  /** Returns nothing, and throws `InvalidSignature` unless the signature is good. */
  verify(key: Key, message: Uint8Array, signature: Uint8Array): void;
  /** Always `NotSupported`: Node would hash the hash again. */
  signHash(key: Key, hash: Uint8Array): never;
  /** Always `NotSupported`, like `signHash`. */
  verifyHash(key: Key, hash: Uint8Array, signature: Uint8Array): never;
}

export function signingApi(keyring: Keyring): SigningApi {
  return {
    sign(key, message) {
      const { signer } = privateHalf(keyring.use(key, 'signing', 'sign'));
      return signer.sign(bytes('the message', message));
    },
    verify(key, message, signature) {
      const { checked } = publicHalf(keyring.use(key, 'signing', 'verify'));
      if (checked.verify(bytes('the message', message), bytes('the signature', signature))) return;
      const fault = looksLikeDer(checked.algorithm, signature)
        ? 'is DER, where r‖s (IEEE P1363) is due'
        : 'does not match the message and the key';
      throw new TrustError('InvalidSignature', `the signature ${fault}`);
    },
    signHash: refuseHash,
    verifyHash: refuseHash,
  };
}

function refuseHash(): never {
  throw new TrustError('NotSupported', 'a ready hash cannot be signed or verified; give the message');
}
