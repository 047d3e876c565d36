// The build for browsers has portable.ts in this file's place.
import { createHash, createPublicKey, ECDH, hash, X509Certificate } from 'node:crypto';
import { blake3 } from '@noble/hashes/blake3.js';
import { toBase64url } from '../encoding/bytes.js';
import { hashes, signatures } from './algorithms.js';
import type { CryptoBackend, LoadedKey, PublicJwk } from './backend.js';
import { loadKey } from './key-object.js';

export const backend: CryptoBackend = {
  createHasher(algorithm) {
    const { native } = hashes.facts(algorithm);
    return native ? createHash(native) : blake3.create();
  },

  hashHex(algorithm, bytes) {
    const { native } = hashes.facts(algorithm);
    return native ? hash(native, bytes) : Buffer.from(blake3(bytes)).toString('hex');
  },

  loadPoint(algorithm, point) {
    const { curve } = signatures.facts(algorithm);
    if (!curve) return loadJwk({ kty: 'OKP', crv: 'Ed25519', x: toBase64url(point) });
    const full = ECDH.convertKey(point, curve.native, undefined, undefined, 'uncompressed') as Buffer;
    const [x, y] = [full.subarray(1, -curve.bytes), full.subarray(-curve.bytes)].map(toBase64url);
    return loadJwk({ kty: 'EC', crv: curve.jwk, x, y });
  },

  loadRsa: (modulus, exponent) => loadJwk({ kty: 'RSA', n: toBase64url(modulus), e: toBase64url(exponent) }),

  loadDer: (type, der) =>
    loadKey(
      type === 'certificate'
        ? new X509Certificate(der).publicKey
        : createPublicKey({ key: Buffer.from(der), format: 'der', type }),
    ),

  settle: async (work) => work(),
};

function loadJwk(key: PublicJwk): LoadedKey {
  return loadKey(createPublicKey({ key, format: 'jwk' }));
}
