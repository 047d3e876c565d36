import { type DecodeOptions, decode, encode, Tagged } from 'cborg';
import { SHA256, signatures } from '../crypto/algorithms.js';
import { hash } from '../crypto/hash.js';
import type { PublicKey, Signer } from '../crypto/public-key.js';
import { concat, sameBytes, toHex } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import { checkChallengeSize } from './attestation-challenge.js';

// An Entity Attestation Token (RFC 9711) in COSE_Sign1 (RFC 9052), with the claims that MPAI's software uses.

const COSE_SIGN1_TAG = 18;
/** `{ alg: ES256 }`. No other header is read, so a token cannot choose how it is checked. */
const PROTECTED_HEADER = encode(new Map([[1, -7]]));
const CLAIM = {
  issuedAt: 6,
  nonce: 10,
  ueid: 256,
  party: 'mpai-party',
  evidence: 'mpai-ptf-evidence',
} as const;
const UEID = { type: 0x01, bytes: 33 } as const;

const STRICT: DecodeOptions = {
  strict: true,
  strictUtf8: true,
  useMaps: true,
  rejectDuplicateMapKeys: true,
  allowIndefinite: false,
  tags: Tagged.preserve(COSE_SIGN1_TAG),
};

interface AttestationRequest {
  readonly challenge: Uint8Array;
  readonly party: string;
  readonly identitySpki: Uint8Array;
  /** PTF Attestation Evidence as JSON text. */
  readonly evidence: string;
  /** Milliseconds since 1970. */
  readonly now: number;
}

export interface AttestationClaims {
  readonly challenge: Uint8Array;
  readonly party: string;
  /** Comparable with the `fingerprint` of the party's public key. */
  readonly identityFingerprint: string;
  readonly evidence: string;
  /** The token holds whole seconds. */
  readonly issuedAtMs: number;
}

export function createAttestationToken(signer: Signer, claims: AttestationRequest): Uint8Array {
  checkInputs(signer.publicKey, claims.challenge);
  const issuedAt = Math.floor(claims.now / 1000);
  if (!isSeconds(issuedAt)) throw new TrustError('InvalidArgument', 'now must be milliseconds since 1970');
  const payload = encode(
    new Map<number | string, unknown>([
      [CLAIM.issuedAt, issuedAt],
      [CLAIM.nonce, claims.challenge],
      [CLAIM.ueid, concat([Uint8Array.of(UEID.type), hash(SHA256, claims.identitySpki)])],
      [CLAIM.party, claims.party],
      [CLAIM.evidence, claims.evidence],
    ]),
  );
  const signature = signer.sign(toBeSigned(payload));
  return encode(new Tagged(COSE_SIGN1_TAG, [PROTECTED_HEADER, new Map(), payload, signature]));
}

/**
 * The claims of a token that `key` signed in answer to `challenge`. The caller must pick a fresh challenge,
 * and must still judge the party, its identity and the evidence.
 */
export function checkAttestationToken(
  token: Uint8Array,
  key: PublicKey,
  challenge: Uint8Array,
): AttestationClaims {
  checkInputs(key, challenge);
  checkSize('the attestation token', token.length, DEFAULT_LIMITS.objectBytes);
  const { payload, signature } = readSign1(token);
  if (!key.verify(toBeSigned(payload), signature))
    throw new TrustError('InvalidSignature', 'the attestation token was altered, or signed with another key');
  const claims = readClaims(payload);
  if (!sameBytes(claims.challenge, challenge))
    throw new TrustError('InvalidChallenge', 'the attestation token answers another challenge');
  return claims;
}

function checkInputs(key: PublicKey, challenge: Uint8Array): void {
  if (signatures.facts(key.algorithm).jwa !== 'ES256')
    throw new TrustError('AlgorithmMismatch', `an attestation token needs a P-256 key, not ${key.algorithm}`);
  checkChallengeSize(challenge instanceof Uint8Array ? challenge.length : 0);
}

/** RFC 9052, 4.4, with no external data. */
function toBeSigned(payload: Uint8Array): Uint8Array {
  return encode(['Signature1', PROTECTED_HEADER, new Uint8Array(0), payload]);
}

function readSign1(token: Uint8Array): { payload: Uint8Array; signature: Uint8Array } {
  const message = readCbor(token);
  const parts: unknown[] = message instanceof Tagged && Array.isArray(message.value) ? message.value : [];
  const [header, unprotected, payload, signature] = parts;
  if (parts.length !== 4 || !isBytes(header) || !isBytes(payload) || !isBytes(signature))
    malformed('it is not a tagged COSE_Sign1');
  if (!sameBytes(header, PROTECTED_HEADER) || !(unprotected instanceof Map) || unprotected.size > 0)
    malformed('its headers must name ES256, and nothing else');
  return { payload, signature };
}

function readClaims(payload: Uint8Array): AttestationClaims {
  const claims = readCbor(payload);
  if (!(claims instanceof Map)) malformed('its claims are not a map');
  const claim = <T>(name: keyof typeof CLAIM, fits: (value: unknown) => value is T): T => {
    const value: unknown = claims.get(CLAIM[name]);
    return fits(value) ? value : malformed(`its claim ${CLAIM[name]} is absent or of the wrong form`);
  };
  return Object.freeze({
    challenge: claim('nonce', isBytes),
    party: claim('party', isText),
    identityFingerprint: toHex(claim('ueid', isUeid).subarray(1)),
    evidence: claim('evidence', isText),
    issuedAtMs: claim('issuedAt', isSeconds) * 1000,
  });
}

function readCbor(bytes: Uint8Array): unknown {
  try {
    return decode(bytes, STRICT);
  } catch {
    return malformed('it is not strict CBOR');
  }
}

const isBytes = (value: unknown) => value instanceof Uint8Array;
const isText = (value: unknown) => typeof value === 'string';
const isSeconds = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;
const isUeid = (value: unknown): value is Uint8Array =>
  isBytes(value) && value.length === UEID.bytes && value[0] === UEID.type;

function malformed(problem: string): never {
  throw new TrustError('MalformedObject', `the attestation token is malformed: ${problem}`);
}
