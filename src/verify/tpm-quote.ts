import { constants, type KeyObject, verify } from 'node:crypto';
import { hashes, SHA256 } from '../crypto/algorithms.js';
import { hash } from '../crypto/hash.js';
import { concat, sameBytes } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError, within } from '../errors.js';
import { isTpmQuoteValue } from '../generated/tpm.js';
import { type QuoteTrust, trustedKey } from './tpm-key.js';
import {
  P256_SCALAR_BYTES,
  type Quote,
  type QuoteSignature,
  readQuote,
  readSignature,
  refuse,
} from './tpm-structures.js';

/** One extension of a register of the SHA-256 bank. */
export interface Measurement {
  readonly register: number;
  readonly digest: Uint8Array;
}

const LEAST_NONCE_BYTES = 16;
const DIGEST_BYTES = hashes.facts(SHA256).bytes;
/** On a PC, any software can reset registers 16 and 23, and privileged software resets those between. */
const FIRST_RESETTABLE = 16;

const SCHEME_OPTIONS = {
  ECDSA: { dsaEncoding: 'ieee-p1363' },
  RSASSA: { padding: constants.RSA_PKCS1_PADDING },
  // Some TPMs salt with the length of the digest, others with as much as fits.
  RSAPSS: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_AUTO },
} as const;

/**
 * Checks that a trusted TPM, asked with `nonce`, reported registers that hold exactly `measurements`.
 * The caller must choose a fresh nonce, and judge whether these digests are of software that it trusts.
 * Certificates are not checked for revocation, key usage or name constraints.
 *
 * @param value The decoded Value of an AIF-EVID-TPM-QUOTE item.
 * @param measurements In the order in which they extended registers that began as zeros.
 * @throws TrustError `InvalidQuote`, and nothing else.
 */
export function checkQuote(
  value: Uint8Array,
  measurements: readonly Measurement[],
  nonce: Uint8Array,
  trust: QuoteTrust,
): void {
  try {
    const { certificate, attest, signature } = readValue(value);
    const key = trustedKey(certificate, trust);
    checkSignature(attest, signature, key);
    const quote = readQuote(attest);
    checkNonce(quote, nonce);
    checkRegisters(quote, replay(measurements));
  } catch (cause) {
    const problem = cause instanceof TrustError ? cause.message : 'the quote could not be checked';
    throw new TrustError('InvalidQuote', problem, { cause });
  }
}

function readValue(value: Uint8Array) {
  const json = within('the TPM evidence', () => parseJson(value));
  const members = validate(isTpmQuoteValue, json, 'InvalidQuote', 'the TPM evidence');
  if (!sameBytes(canonicalBytes(members), value)) refuse('the TPM evidence is not canonical JSON');
  return {
    certificate: Buffer.from(members.AttestationKeyCertificate, 'hex'),
    attest: Buffer.from(members.Quote, 'hex'),
    signature: Buffer.from(members.Signature, 'hex'),
  };
}

function checkSignature(attest: Uint8Array, signature: Uint8Array, key: KeyObject): void {
  const verifies = ({ scheme, bytes }: QuoteSignature) =>
    (scheme === 'ECDSA') === (key.asymmetricKeyType === 'ec') &&
    verify('sha256', attest, { key, ...SCHEME_OPTIONS[scheme] }, bytes);
  if (!readings(signature, key).some(verifies)) refuse("the quote's signature is not the attestation key's");
}

/** MPAI does not say whether a signature is a TPMT_SIGNATURE or bare. Its length tells. */
function readings(bytes: Uint8Array, key: KeyObject): QuoteSignature[] {
  const rsaBits = key.asymmetricKeyDetails?.modulusLength;
  const bareLength = rsaBits ? Math.ceil(rsaBits / 8) : 2 * P256_SCALAR_BYTES;
  if (bytes.length !== bareLength) return [readSignature(bytes)];
  const schemes = rsaBits ? (['RSASSA', 'RSAPSS'] as const) : (['ECDSA'] as const);
  return schemes.map((scheme) => ({ scheme, bytes }));
}

function checkNonce({ extraData }: Quote, nonce: Uint8Array): void {
  if (nonce.length < LEAST_NONCE_BYTES) refuse(`the nonce must have at least ${LEAST_NONCE_BYTES} bytes`);
  if (!sameBytes(extraData, nonce)) refuse('the quote was made for another nonce');
}

/** Each measured register and its final value, in ascending order as a TPM hashes them. */
function replay(measurements: readonly Measurement[]): Map<number, Uint8Array> {
  if (measurements.length === 0) refuse('the quote comes with no measurements');
  const values = new Map<number, Uint8Array>();
  for (const { register, digest } of measurements) {
    if (!Number.isInteger(register) || register < 0 || register >= FIRST_RESETTABLE) {
      refuse(`register ${register} is not one of 0 to ${FIRST_RESETTABLE - 1}, which software cannot reset`);
    }
    if (digest.length !== DIGEST_BYTES)
      refuse(`a measurement of register ${register} is not a SHA-256 digest`);
    const before = values.get(register) ?? new Uint8Array(DIGEST_BYTES);
    values.set(register, hash(SHA256, concat([before, digest])));
  }
  return new Map([...values].sort(([left], [right]) => left - right));
}

function checkRegisters({ registers, pcrDigest }: Quote, replayed: Map<number, Uint8Array>): void {
  const quoted = registers.join(', ');
  const measured = [...replayed.keys()].join(', ');
  if (quoted !== measured)
    refuse(`the quote covers registers [${quoted}], but the measurements name [${measured}]`);
  if (!sameBytes(pcrDigest, hash(SHA256, concat([...replayed.values()])))) {
    refuse('replaying the measurements does not give the quoted digest');
  }
}
