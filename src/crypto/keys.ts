// Private keys, which only Node has.
import { createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { DEFAULT_SIGNATURE, RSA_BITS, type SignatureAlgorithm, signatures } from './algorithms.js';
import { keyUse, loadKey, spkiOf } from './key-object.js';
import { PublicKey, type Signer } from './public-key.js';

export { PublicKey, type Signer };

export function publicKeyOf(key: KeyObject, stated?: SignatureAlgorithm): PublicKey {
  return new PublicKey(loadKey(key), stated);
}

export function signerOf(privateKey: KeyObject, stated?: SignatureAlgorithm): Signer {
  // Going through DER parts the key from its generator, with which a JWK export can deadlock in Node 20.
  const spki = spkiOf(createPublicKey(privateKey));
  const publicKey = publicKeyOf(createPublicKey({ key: spki, type: 'spki', format: 'der' }), stated);
  const { digest, options } = keyUse(privateKey, publicKey.algorithm);
  return Object.freeze({ publicKey, sign: (bytes: Uint8Array) => sign(digest, bytes, options) });
}

/** A signer with a new key, which cannot be got out of it. */
export function generateSigner(algorithm: SignatureAlgorithm = DEFAULT_SIGNATURE): Signer {
  return signerOf(generatePrivateKey(algorithm), algorithm);
}

export function generatePrivateKey(algorithm: SignatureAlgorithm): KeyObject {
  const { family, curve } = signatures.facts(algorithm);
  if (curve) return generateKeyPairSync('ec', { namedCurve: curve.native }).privateKey;
  if (family === 'rsa') return generateKeyPairSync('rsa', { modulusLength: RSA_BITS.generated }).privateKey;
  return generateKeyPairSync('ed25519').privateKey;
}
