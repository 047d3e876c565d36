import { DER } from '@noble/curves/abstract/der.js';
import { ed25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import { bitLen, bytesToNumberBE, bytesToNumberLE, numberToVarBytesBE } from '@noble/curves/utils.js';
import { blake3 } from '@noble/hashes/blake3.js';
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js';
import { sha3_256, sha3_512 } from '@noble/hashes/sha3.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { concat, toBase64url, toHex } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { type HashAlgorithm, hashes, type SignatureAlgorithm, signatures } from './algorithms.js';
import type { CryptoBackend, Hasher, LoadedKey } from './backend.js';
import { settle, verifyRsa } from './portable-rsa.js';

const HASHES: Record<HashAlgorithm, { create(): Hasher }> = {
  'PTF-ALGO-HASH-SHA256': sha256,
  'PTF-ALGO-HASH-SHA384': sha384,
  'PTF-ALGO-HASH-SHA512': sha512,
  'PTF-ALGO-HASH-SHA3-256': sha3_256,
  'PTF-ALGO-HASH-SHA3-512': sha3_512,
  'PTF-ALGO-HASH-BLAKE3': blake3,
};

// The content of an AlgorithmIdentifier, in DER: RFC 5480, RFC 8410 and RFC 4055.
const P256 = '06072A8648CE3D020106082A8648CE3D030107';
const P384 = '06072A8648CE3D020106052B81040022';
const ED25519 = '06032B6570';
const RSA = '06092A864886F70D0101010500';
const RSA_PSS = '06092A864886F70D01010A';

const SEQUENCE = 0x30;
const BIT_STRING = 0x03;
const { _tlv: tlv } = DER;

export const backend: CryptoBackend = {
  createHasher: (algorithm) => HASHES[hashes.supported(algorithm)].create(),
  hashHex: (algorithm, bytes) => bytesToHex(backend.createHasher(algorithm).update(bytes).digest()),
  loadPoint: (algorithm, point) =>
    signatures.facts(algorithm).curve ? loadEcdsa(algorithm, point) : loadEd25519(point),
  loadRsa: (modulus, exponent) => loadRsa(bytesToNumberBE(modulus), bytesToNumberBE(exponent)),
  loadDer: (type, der) => ({ spki: loadSpki, pkcs1: loadPkcs1, certificate: refuseCertificate })[type](der),
  settle,
};

function loadSpki(der: Uint8Array): LoadedKey {
  const { v: content, l: rest } = tlv.decode(SEQUENCE, tlv.decode(SEQUENCE, der).v);
  const identifier = toHex(content);
  const key = tlv.decode(BIT_STRING, rest).v.subarray(1);
  if (identifier === P256) return loadEcdsa('PTF-ALGO-SIG-ECDSA-P256-SHA256', key);
  if (identifier === P384) return loadEcdsa('PTF-ALGO-SIG-ECDSA-P384-SHA384', key);
  if (identifier === ED25519) return loadEd25519(key);
  if (identifier === RSA) return loadPkcs1(key);
  if (identifier.startsWith(RSA_PSS)) {
    throw new TrustError(
      'NotSupported',
      'a browser cannot use a key of the type RSASSA-PSS; write it as rsaEncryption, or verify on Node',
    );
  }
  // `PublicKey` refuses this by its type.
  return { type: 'unknown', spki: der, toJwk: () => ({}), verifier: () => () => false };
}

function loadPkcs1(der: Uint8Array): LoadedKey {
  // An RSAPublicKey is a sequence of two integers, as an ECDSA signature is.
  const { r: modulus, s: exponent } = DER.toSig(der);
  return loadRsa(modulus, exponent);
}

function refuseCertificate(der: Uint8Array): never {
  // What does not start with a signed part and an algorithm is no certificate.
  tlv.decode(SEQUENCE, tlv.decode(SEQUENCE, tlv.decode(SEQUENCE, der).v).l);
  throw new TrustError('NotSupported', 'a browser cannot read an X.509 certificate; give its public key');
}

function loadEcdsa(algorithm: SignatureAlgorithm, given: Uint8Array): LoadedKey {
  const { curve } = signatures.facts(algorithm);
  const [ecdsa, identifier] = curve?.jwk === 'P-256' ? [p256, P256] : [p384, P384];
  const point = ecdsa.Point.fromBytes(given).toBytes(false);
  const size = ecdsa.Point.Fp.BYTES;
  const [x, y] = [point.subarray(1, -size), point.subarray(-size)].map(toBase64url);
  return {
    type: 'ec',
    namedCurve: curve?.native,
    spki: spkiOf(identifier, bytesToHex(point)),
    toJwk: () => ({ kty: 'EC', x, y, crv: curve?.jwk }),
    verifier: () => (bytes, signature) =>
      ecdsa.verify(signature, bytes, point, { format: 'compact', prehash: true, lowS: false }),
  };
}

function loadEd25519(given: Uint8Array): LoadedKey {
  if (given.length !== ed25519.Point.Fp.BYTES) throw new RangeError('this is no Ed25519 key');
  const point = new Uint8Array(given);
  return {
    type: 'ed25519',
    spki: spkiOf(ED25519, bytesToHex(point)),
    toJwk: () => ({ crv: 'Ed25519', x: toBase64url(point), kty: 'OKP' }),
    verifier: () => (bytes, signature) =>
      ed25519.verify(signature, bytes, point, { zip215: false }) && needsNoCofactor(signature, bytes, point),
  };
}

/**
 * RFC 8032, 5.1.7 allows two equations. noble checks [8][S]B = [8](R + [k]A), and OpenSSL the stricter
 * [S]B = R + [k]A. Given the first, the second holds exactly if R + [k]A has no part of small order.
 */
function needsNoCofactor(signature: Uint8Array, bytes: Uint8Array, key: Uint8Array): boolean {
  const { Point } = ed25519;
  const r = signature.subarray(0, key.length);
  const k = Point.Fn.create(bytesToNumberLE(sha512(concat([r, key, bytes]))));
  return Point.fromBytes(r).add(Point.fromBytes(key).multiplyUnsafe(k)).isTorsionFree();
}

function loadRsa(modulus: bigint, exponent: bigint): LoadedKey {
  const spki = spkiOf(RSA, DER.hexFromSig({ r: modulus, s: exponent }));
  const [n, e] = [modulus, exponent].map((number) => toBase64url(numberToVarBytesBE(number)));
  return {
    type: 'rsa',
    modulusLength: bitLen(modulus),
    publicExponent: exponent,
    spki,
    toJwk: () => ({ kty: 'RSA', n, e }),
    verifier: (algorithm) => (bytes, signature) => verifyRsa({ algorithm, n, e }, bytes, signature),
  };
}

function spkiOf(identifier: string, keyHex: string): Uint8Array {
  return hexToBytes(
    tlv.encode(SEQUENCE, tlv.encode(SEQUENCE, identifier) + tlv.encode(BIT_STRING, `00${keyHex}`)),
  );
}
