import { TrustError } from '../errors.js';
import { RSA_BITS, type SignatureAlgorithm, signatures } from './algorithms.js';
import type { LoadedKey, PublicJwk } from './backend.js';
import { sha256Hex } from './hash.js';
import { ED25519_BYTES, hasSmallOrder } from './points.js';

/** A public key, and the one algorithm that it verifies. */
export class PublicKey {
  readonly algorithm: SignatureAlgorithm;
  /** DER SubjectPublicKeyInfo, with an uncompressed point. */
  readonly spki: Uint8Array;
  /** Upper-case hex SHA-256 of `spki`. */
  readonly fingerprint: string;
  readonly #key: LoadedKey;
  readonly #verify: (bytes: Uint8Array, signature: Uint8Array) => boolean;
  readonly #signatureBytes: number;

  /** @internal An RSA key fits two algorithms, and gets SHA-256 unless `stated` says otherwise. */
  constructor(key: LoadedKey, stated?: SignatureAlgorithm) {
    if (key.type === 'ed25519' && hasSmallOrder(key.spki.subarray(-ED25519_BYTES)))
      throw new TrustError('MalformedKey', 'the key is a point of small order, for which anyone can sign');
    this.algorithm = algorithmOf(key, stated);
    this.spki = key.spki;
    this.fingerprint = sha256Hex(this.spki);
    this.#key = key;
    this.#verify = key.verifier(this.algorithm);
    this.#signatureBytes = key.modulusLength
      ? Math.ceil(key.modulusLength / 8)
      : 2 * (signatures.facts(this.algorithm).curve?.bytes ?? ED25519_BYTES);
    Object.freeze(this);
  }

  /** @throws TrustError `NotSupported` for an RSA key in a browser. */
  verify(bytes: Uint8Array, signature: Uint8Array): boolean {
    // RFC 8017, 8.1.2: an RSA signature is as long as the modulus. OpenSSL also takes one without its leading zeros.
    if (signature.length !== this.#signatureBytes) return false;
    // No honest signer makes such an R, and libraries disagree about it.
    if (this.#key.type === 'ed25519' && hasSmallOrder(signature.subarray(0, ED25519_BYTES))) return false;
    return this.#verify(bytes, signature);
  }

  /** @throws TrustError `NotSupported` for a key of the type RSASSA-PSS. */
  toJwk(): PublicJwk {
    if (this.#key.type === 'rsa-pss')
      throw new TrustError('NotSupported', 'a key of the type RSASSA-PSS has no JWK; use its spki');
    return { ...this.#key.toJwk(), alg: signatures.facts(this.algorithm).jwa };
  }
}

/** Whatever can sign with a private key. ECDSA signatures are r‖s. */
export interface Signer {
  readonly publicKey: PublicKey;
  sign(bytes: Uint8Array): Uint8Array;
}

export function refuseKeyType(type: string): never {
  throw new TrustError(
    'UnsupportedAlgorithm',
    `${type} keys are unsupported; use P-256, P-384, Ed25519 or RSA`,
  );
}

function algorithmOf(key: LoadedKey, stated: SignatureAlgorithm | undefined): SignatureAlgorithm {
  const { namedCurve, modulusLength = 0, publicExponent = 0n, hashAlgorithm, mgf1HashAlgorithm } = key;
  const type = key.type === 'rsa-pss' ? 'rsa' : key.type;
  const fitting = signatures.names.filter((name) => {
    const { family, curve, digest } = signatures.facts(name);
    return family === type && curve?.native === namedCurve && (hashAlgorithm ?? digest) === digest;
  });
  const [first] = fitting;
  if (!first) refuseKeyType(namedCurve ?? type);
  if (type === 'rsa' && (modulusLength < RSA_BITS.least || modulusLength > RSA_BITS.most)) {
    throw new TrustError(
      'UnsupportedAlgorithm',
      `an RSA key of ${modulusLength} bits is unsupported; use ${RSA_BITS.least} to ${RSA_BITS.most}`,
    );
  }
  if (type === 'rsa' && (publicExponent < 3n || publicExponent >= 2n ** 32n || publicExponent % 2n === 0n)) {
    throw new TrustError(
      'UnsupportedAlgorithm',
      'an RSA key with this public exponent is unsupported; use 65537',
    );
  }
  if (mgf1HashAlgorithm !== hashAlgorithm) {
    throw new TrustError(
      'UnsupportedAlgorithm',
      'an RSA-PSS key must use one hash for the message and for MGF1',
    );
  }
  if (stated && !fitting.includes(stated)) {
    throw new TrustError('AlgorithmMismatch', `the key is for ${first}, but ${stated} is stated`);
  }
  return stated ?? first;
}
