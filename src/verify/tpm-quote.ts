import { constants, type KeyObject, verify, X509Certificate } from 'node:crypto';
import { fromBER, ObjectIdentifier, Sequence } from 'asn1js';
import { hashes, SHA256, signatures } from '../crypto/algorithms.js';
import { hash } from '../crypto/hash.js';
import { PublicKey } from '../crypto/keys.js';
import { concat, sameBytes } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError, within } from '../errors.js';
import { isTpmQuoteValue } from '../generated/tpm.js';
import {
  P256_SCALAR_BYTES,
  type Quote,
  type QuoteSignature,
  readQuote,
  readSignature,
} from './tpm-structures.js';

/** One extension of a register of the SHA-256 bank. */
export interface Measurement {
  readonly register: number;
  readonly digest: Uint8Array;
}

/**
 * Whose quotes count. Each key that this admits must be a restricted key inside a TPM, since any other
 * can sign a quote that no TPM made. A quote cannot show this: whoever pins or certifies the key must.
 */
export interface QuoteTrust {
  /** Upper-case hex SHA-256 of each pinned SPKI. Of a pinned key's certificate, only the key counts. */
  readonly attestationKeys: readonly string[];
  /** PEM certificates, one in each entry, that directly certify attestation keys. */
  readonly roots: readonly string[];
  /** Milliseconds since 1970. */
  readonly now: number;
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

const CERTIFICATE_SIGNATURES = new Set([
  '1.2.840.10045.4.3.2', // ecdsa-with-SHA256
  '1.2.840.10045.4.3.3', // ecdsa-with-SHA384
  '1.2.840.10045.4.3.4', // ecdsa-with-SHA512
  '1.2.840.113549.1.1.11', // sha256WithRSAEncryption
  '1.2.840.113549.1.1.12', // sha384WithRSAEncryption
  '1.2.840.113549.1.1.13', // sha512WithRSAEncryption
]);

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

function trustedKey(der: Uint8Array, trust: QuoteTrust): KeyObject {
  const certificate = readCertificate(der, "the attestation key's certificate");
  // Node also reads PEM, and ignores whatever follows a certificate.
  if (!sameBytes(certificate.raw, der)) refuse("the attestation key's certificate is not DER alone");
  const { algorithm, fingerprint } = strongKey(certificate, 'the attestation key');
  if (signatures.facts(algorithm).digest !== 'sha256') refuse('the attestation key is neither P-256 nor RSA');
  if (!trust.attestationKeys.includes(fingerprint)) checkCertified(certificate, fingerprint, trust);
  return certificate.publicKey;
}

function checkCertified(certificate: X509Certificate, fingerprint: string, { roots, now }: QuoteTrust): void {
  // A renewed root keeps its name and key, so several may fit.
  const issuers = roots
    .map((pem, index) => readCertificate(pem, `trusted root ${index + 1}`))
    .filter((root) => certificate.checkIssued(root) && certificate.verify(root.publicKey));
  if (issuers.length === 0) {
    refuse(`the attestation key ${fingerprint} is neither pinned nor certified by a trusted root`);
  }
  const issuer = issuers.find((root) => root.ca && isCurrent(root, now));
  if (!issuer) refuse('the root that certified the attestation key is not a current CA');
  strongKey(issuer, "the root's key");
  if (!CERTIFICATE_SIGNATURES.has(signatureOid(certificate))) {
    refuse("the attestation key's certificate is not signed by ECDSA or RSASSA with SHA-256, -384 or -512");
  }
  if (certificate.ca) refuse("the attestation key's certificate is that of a CA");
  if (!isCurrent(certificate, now)) {
    refuse(
      `the attestation key's certificate is valid only from ${certificate.validFrom} to ${certificate.validTo}`,
    );
  }
}

function readCertificate(encoded: string | Uint8Array, what: string): X509Certificate {
  try {
    const certificate = new X509Certificate(encoded);
    // Node aborts the process when asked about the point at infinity, but only throws when exporting it.
    certificate.publicKey.export({ type: 'spki', format: 'der' });
    return certificate;
  } catch {
    refuse(`${what} cannot be read as X.509`);
  }
}

/** `PublicKey` refuses small RSA keys and unknown curves. */
function strongKey(certificate: X509Certificate, what: string): PublicKey {
  return within(what, () => new PublicKey(certificate.publicKey));
}

function isCurrent({ validFrom, validTo }: X509Certificate, now: number): boolean {
  return Date.parse(validFrom) <= now && now <= Date.parse(validTo);
}

/** Node verifies a certificate's signature even over MD5 or SHA-1, and does not say which it was. */
function signatureOid(certificate: X509Certificate): string {
  const members = (value: unknown) => (value instanceof Sequence ? value.valueBlock.value : []);
  const [, signatureAlgorithm] = members(fromBER(certificate.raw).result);
  const [oid] = members(signatureAlgorithm);
  return oid instanceof ObjectIdentifier ? oid.getValue() : '';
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

function refuse(problem: string): never {
  throw new TrustError('InvalidQuote', problem);
}
