// Between Node's key objects and ours.
import { constants, createPublicKey, type KeyObject, type SignKeyObjectInput, verify } from 'node:crypto';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import type { LoadedKey } from './backend.js';

export function loadKey(key: KeyObject): LoadedKey {
  // This comes first: Node aborts the process when asked for the details of an EC key at infinity.
  const written = spkiOf(key);
  const { asymmetricKeyType: type = 'unknown', asymmetricKeyDetails: details } = key;
  const toJwk = () => key.export({ format: 'jwk' });
  // One key has one SPKI, however its point or its curve was written. Not every curve has a JWK.
  const curve = details?.namedCurve;
  const isOurs = curve && signatures.names.some((name) => signatures.facts(name).curve?.native === curve);
  return {
    ...details,
    type,
    spki: isOurs ? spkiOf(createPublicKey({ key: toJwk(), format: 'jwk' })) : written,
    toJwk,
    verifier(algorithm) {
      const { digest, options } = keyUse(key, algorithm);
      return (bytes, signature) => {
        try {
          return verify(digest, bytes, options, signature);
        } catch {
          // OpenSSL throws, instead of answering no, where an RSA-PSS key demands a longer salt.
          return false;
        }
      };
    },
  };
}

/** DER SubjectPublicKeyInfo. OpenSSL reads an EC key at infinity, but cannot write one. */
export function spkiOf(key: KeyObject): Buffer {
  try {
    return key.export({ type: 'spki', format: 'der' });
  } catch {
    throw new TrustError('MalformedKey', 'the key is not a point on its curve');
  }
}

/** The arguments of Node's `sign` and `verify`. */
export function keyUse(
  key: KeyObject,
  algorithm: SignatureAlgorithm,
): { readonly digest: string | null; readonly options: SignKeyObjectInput } {
  const { family, digest } = signatures.facts(algorithm);
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  return { digest, options: family === 'rsa' ? { key, ...pss } : { key, dsaEncoding: 'ieee-p1363' } };
}
