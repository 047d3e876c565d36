import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { signerOf } from '../../src/crypto/keys.js';

export const P256 = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
export const P384 = 'PTF-ALGO-SIG-ECDSA-P384-SHA384';
export const ED25519 = 'PTF-ALGO-SIG-ED25519';
export const PS256 = 'PTF-ALGO-SIG-RSA-PSS-SHA256';
export const PS384 = 'PTF-ALGO-SIG-RSA-PSS-SHA384';

const KINDS = {
  [P256]: ['ec', { namedCurve: 'P-256' }],
  [P384]: ['ec', { namedCurve: 'P-384' }],
  [ED25519]: ['ed25519'],
  [PS256]: ['rsa', { modulusLength: 2048 }],
  [PS384]: ['rsa', { modulusLength: 2048 }],
};
export const ALGORITHMS = Object.keys(KINDS);

/** It goes through PEM, because in Node 20 a JWK export of a freshly generated key can deadlock. */
export function keyPair(type, options) {
  const pem = generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem' });
  return { privateKey: createPrivateKey(pem), publicKey: createPublicKey(pem) };
}

/** A Signatory with a new key. `keys` is the pair as node:crypto has it. */
export function party(id, algorithm = P256) {
  const keys = keyPair(...KINDS[algorithm]);
  return { id, signer: signerOf(keys.privateKey, algorithm), keys };
}
