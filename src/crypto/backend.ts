// What verifying needs from its platform. A back end decodes and computes, and decides nothing: which keys
// and signatures are acceptable is in public-key.ts and key-encodings.ts, and so the same everywhere.
import type { HashAlgorithm, SignatureAlgorithm } from './algorithms.js';

export interface Hasher {
  update(bytes: Uint8Array): Hasher;
  digest(): Uint8Array;
}

export type PublicJwk = Readonly<Partial<Record<'kty' | 'crv' | 'x' | 'y' | 'n' | 'e' | 'alg', string>>>;

/** A public key as it was read, be it acceptable or not. The names are OpenSSL's. */
export interface LoadedKey {
  readonly type: string;
  readonly namedCurve?: string;
  readonly modulusLength?: number;
  readonly publicExponent?: bigint;
  /** An RSA-PSS key may be bound to these. */
  readonly hashAlgorithm?: string;
  readonly mgf1HashAlgorithm?: string;
  /** DER SubjectPublicKeyInfo, with a named curve and an uncompressed point. */
  readonly spki: Uint8Array;
  toJwk(): PublicJwk;
  /**
   * ECDSA takes r‖s, with a high s or a low one. Ed25519 uses the equation without the cofactor, and takes
   * only a reduced S and a canonical R. RSA is PSS, with a salt as long as the digest.
   */
  verifier(algorithm: SignatureAlgorithm): (bytes: Uint8Array, signature: Uint8Array) => boolean;
}

/** What cannot be done on a platform is a `NotSupported` refusal. Any other error of a loader means "no such key". */
export interface CryptoBackend {
  createHasher(algorithm: HashAlgorithm): Hasher;
  /** In lower case. */
  hashHex(algorithm: HashAlgorithm, bytes: Uint8Array): string;
  /** A SEC1 point, which must be on the curve, or any 32 bytes for Ed25519. */
  loadPoint(algorithm: SignatureAlgorithm, point: Uint8Array): LoadedKey;
  /** Both numbers are big-endian. */
  loadRsa(modulus: Uint8Array, exponent: Uint8Array): LoadedKey;
  loadDer(type: 'spki' | 'pkcs1' | 'certificate', der: Uint8Array): LoadedKey;
  /** The outcome of `work`, where it may need verifications that take a promise. It may be run several times. */
  settle<T>(work: () => T): Promise<T>;
}
