import {
  constants,
  createPublicKey,
  generateKeyPairSync,
  type JsonWebKey,
  type KeyObject,
  type SignKeyObjectInput,
  sign,
  verify,
} from 'node:crypto';
import { TrustError } from '../errors.js';
import { DEFAULT_SIGNATURE, RSA_BITS, type SignatureAlgorithm, signatures } from './algorithms.js';
import { sha256Hex } from './hash.js';
import { checkPoint, spkiOf } from './points.js';

/** A public key, and the one algorithm that it verifies. */
export class PublicKey {
  readonly algorithm: SignatureAlgorithm;
  /** DER SubjectPublicKeyInfo, with an uncompressed point. */
  readonly spki: Uint8Array;
  /** Upper-case hex SHA-256 of `spki`. */
  readonly fingerprint: string;
  readonly #use: KeyUse;
  readonly #leastSignatureBytes: number;

  /** An RSA key fits two algorithms, and gets SHA-256 unless `stated` says otherwise. */
  constructor(key: KeyObject, stated?: SignatureAlgorithm) {
    checkPoint(key);
    this.algorithm = algorithmOf(key, stated);
    // One key has one fingerprint, however its point or its curve was written.
    const normal =
      key.asymmetricKeyType === 'ec'
        ? createPublicKey({ key: key.export({ format: 'jwk' }), format: 'jwk' })
        : key;
    this.spki = spkiOf(normal);
    this.fingerprint = sha256Hex(this.spki);
    this.#use = keyUse(key, this.algorithm);
    this.#leastSignatureBytes = Math.ceil((key.asymmetricKeyDetails?.modulusLength ?? 0) / 8);
    Object.freeze(this);
  }

  verify(bytes: Uint8Array, signature: Uint8Array): boolean {
    // RFC 8017, 8.1.2: an RSA signature is as long as the modulus. OpenSSL also takes one without its leading zeros.
    if (signature.length < this.#leastSignatureBytes) return false;
    try {
      return verify(this.#use.digest, bytes, this.#use.options, signature);
    } catch {
      // OpenSSL throws, instead of answering no, on a signature of the wrong length.
      return false;
    }
  }

  toJwk(): JsonWebKey {
    return { ...this.#use.options.key.export({ format: 'jwk' }), alg: signatures.facts(this.algorithm).jwa };
  }
}

/** Whatever can sign with a private key. ECDSA signatures are r‖s. */
export interface Signer {
  readonly publicKey: PublicKey;
  sign(bytes: Uint8Array): Uint8Array;
}

export function signerOf(privateKey: KeyObject, stated?: SignatureAlgorithm): Signer {
  // Going through DER parts the key from its generator, with which a JWK export can deadlock in Node 20.
  const spki = spkiOf(createPublicKey(privateKey));
  const publicKey = new PublicKey(createPublicKey({ key: spki, type: 'spki', format: 'der' }), stated);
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

interface KeyUse {
  readonly digest: string | null;
  readonly options: SignKeyObjectInput;
}

export function keyUse(key: KeyObject, algorithm: SignatureAlgorithm): KeyUse {
  const { family, digest } = signatures.facts(algorithm);
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  return { digest, options: family === 'rsa' ? { key, ...pss } : { key, dsaEncoding: 'ieee-p1363' } };
}

function algorithmOf(key: KeyObject, stated: SignatureAlgorithm | undefined): SignatureAlgorithm {
  const {
    namedCurve,
    modulusLength = 0,
    publicExponent = 0n,
    hashAlgorithm,
    mgf1HashAlgorithm,
  } = key.asymmetricKeyDetails ?? {};
  const type = key.asymmetricKeyType === 'rsa-pss' ? 'rsa' : key.asymmetricKeyType;
  const fitting = signatures.names.filter((name) => {
    const { family, curve, digest } = signatures.facts(name);
    return family === type && curve?.native === namedCurve && (hashAlgorithm ?? digest) === digest;
  });
  const [first] = fitting;
  if (!first)
    throw new TrustError(
      'UnsupportedAlgorithm',
      `${namedCurve ?? type} keys are unsupported; use P-256, P-384, Ed25519 or RSA`,
    );
  if (type === 'rsa' && (modulusLength < RSA_BITS.least || modulusLength > RSA_BITS.most)) {
    throw new TrustError(
      'UnsupportedAlgorithm',
      `an RSA key of ${modulusLength} bits is unsupported; use ${RSA_BITS.least} to ${RSA_BITS.most}`,
    );
  }
  if (type === 'rsa' && (publicExponent < 3n || publicExponent >= 2n ** 32n)) {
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
