import { hashes, SHA256 } from '../crypto/algorithms.js';
import { fromBase64url, fromHex, fromHexOrBase64, toHex } from '../encoding/bytes.js';
import { addDuration } from '../encoding/duration.js';
import { decodeUtf8 } from '../encoding/text.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { isEvidenceType } from '../generated/objects.js';
import type { Evidence, EvidenceItem } from '../generated/types.js';
import { checkEvidence } from '../objects/credential.js';
import { type Attestation, QUOTE } from '../objects/evidence.js';
import type { Demands } from '../objects/profile.js';
import { checkSignature } from '../objects/signature.js';
import { checkQuote } from './tpm-quote.js';
import { currentIssuer, type Issuer, type Trust } from './trust.js';

const RUNTIME = 'AIF-EVID-RUNTIME-MEASUREMENT';
/** Nothing here can check one, so none may pass for checked. */
const TEE_REPORT = 'AIF-EVID-TEE-REPORT';

/** Who is measured. `line` is that of the anchor that vouches for it. */
type Measured = Pick<Issuer, 'id' | 'publicKey' | 'line'>;

interface Shown {
  readonly attestation: Attestation | undefined;
  /** From its PLC, and so on the issuer's word. */
  readonly vouched: readonly Evidence[];
  /** What a TPM quote must have been made for. */
  readonly nonce: Uint8Array | undefined;
}

interface Item {
  readonly type: string;
  readonly value: Uint8Array;
  /** The hash of the thing measured, in upper-case hex. */
  readonly digest: string | undefined;
}

/** The pipeline's evidence step: what is shown must be sound, and must meet every demand. */
export function checkEvidenceShown(
  subject: Measured,
  { attestation, vouched, nonce }: Shown,
  demands: readonly Demands[],
  trust: Trust,
): void {
  const attested = attestation ? checkAttestation(attestation, subject, trust) : [];
  // A quote or report in a PLC has not been checked by anyone, and so counts for nothing.
  const items = [
    ...attested,
    ...vouched.filter(({ Type }) => Type !== QUOTE && Type !== TEE_REPORT).map(readProseItem),
  ];
  for (const demand of demands) {
    const unsupported = attested.find(({ type }) => demand.supportedEvidence?.includes(type) === false);
    if (unsupported)
      throw new TrustError(
        'UnsupportedEvidenceType',
        `the profile ${quote(demand.id)} does not support ${unsupported.type}`,
      );
    // The PLC does not count where age matters, since a renewal makes it look new, nor where a TPM must vouch.
    const quoted = demand.evidence?.approved.has(QUOTE);
    const counted = items.filter(
      (item) => attested.includes(item) || !(demand.greatestEvidenceAge || (quoted && item.type === RUNTIME)),
    );
    for (const [type, approved] of demand.evidence?.approved ?? [])
      checkApproved(type, approved, counted, items);
    checkAge(attestation, demand, trust);
    if (quoted) checkQuoted(attested, nonce, demand, trust.now);
  }
}

/** Checks the signature and form of Attestation Evidence, and returns its items. */
export function checkAttestation(
  { signature, json, edition }: Attestation,
  subject: Measured,
  trust: Trust,
): Item[] {
  if (!signature) throw new TrustError('InvalidEvidenceSignature', 'the Attestation Evidence is not signed');
  const signer =
    signature.keyId === subject.id
      ? subject
      : currentIssuer(trust, signature.keyId, 'InvalidEvidenceSignature');
  checkSignature(signature, signer.publicKey, 'InvalidEvidenceSignature', 'the Attestation Evidence');
  // The last mark counts, since an instance ID may hold one too.
  const about = /^(.*)#ATE-/s.exec(json.AttestationEvidenceID ?? '')?.[1];
  if (signer !== subject && (signer.line !== subject.line || about !== subject.id)) {
    throw new TrustError(
      'InvalidEvidenceSignature',
      `an anchor's evidence must come from the instance's own authority, with an ID that starts ${quote(`${subject.id}#ATE-`)}`,
    );
  }
  return json.EvidenceItems.map((item) => {
    if (!isEvidenceType(item.Type) || item.Type === TEE_REPORT) {
      throw new TrustError(
        'UnsupportedEvidenceType',
        `evidence of the type ${quote(item.Type)} is unsupported`,
      );
    }
    return edition === 'schema' ? readSchemaItem(item) : readProseItem({ ...item, Type: item.Type });
  });
}

/** `Value` is the measurement, and `HashValue` the hash of that. */
function readProseItem(item: Evidence): Item {
  checkEvidence([item]);
  const value = fromBase64url(item.Value) ?? new Uint8Array();
  return { type: item.Type, value, digest: toHex(value) };
}

/** `Value` names the thing measured, and `HashValue` is the measurement. */
function readSchemaItem({ Type, Value, HashAlgorithm = SHA256, HashValue }: EvidenceItem): Item {
  const { bytes } = hashes.facts(hashes.supported(HashAlgorithm));
  const digest = HashValue === undefined ? undefined : fromHexOrBase64(HashValue);
  if (HashValue !== undefined && digest?.length !== bytes)
    throw new TrustError('InvalidEvidenceHash', `the HashValue of ${Type} is no ${HashAlgorithm}`);
  return { type: Type, value: fromHex(Value) ?? new Uint8Array(), digest: digest && toHex(digest) };
}

/** One item of the type must count, and none at all may be unapproved. */
function checkApproved(
  type: string,
  approved: readonly string[],
  counted: readonly Item[],
  all: readonly Item[],
): void {
  if (!counted.some((item) => item.type === type))
    throw new TrustError('MissingEvidence', `evidence of the type ${type} is required`);
  const other = all.find(
    (item) => item.type === type && approved.length > 0 && !approved.includes(item.digest ?? ''),
  );
  if (other)
    throw new TrustError(
      'InvalidEvidenceHash',
      `the ${type} ${quote(other.digest ?? '')} is not an approved value`,
    );
}

function checkAge(
  attestation: Attestation | undefined,
  { greatestEvidenceAge }: Demands,
  { now, skewMs }: Trust,
): void {
  if (!greatestEvidenceAge) return;
  if (!attestation) throw new TrustError('MissingEvidence', 'recent Attestation Evidence is required');
  const { time } = attestation;
  if (time !== undefined && time <= now + skewMs && now <= addDuration(time, greatestEvidenceAge)) return;
  const dated = time === undefined ? 'undated' : `dated ${formatTime(time)}`;
  throw new TrustError(
    'StaleEvidence',
    `the evidence is ${dated}, and it is ${formatTime(now)} here; measure again`,
  );
}

/** Every runtime measurement must be under the quote, whose registers they are named after. */
function checkQuoted(
  items: readonly Item[],
  nonce: Uint8Array | undefined,
  { evidence }: Demands,
  now: number,
): void {
  const quotes = items.filter(({ type }) => type === QUOTE);
  if (!nonce || !quotes[0] || quotes.length > 1)
    throw new TrustError('InvalidQuote', 'exactly one quote is due, made for a challenge of this verifier');
  const measurements = items
    .filter(({ type }) => type === RUNTIME)
    .map(({ value, digest }) => ({
      register: Number(/^\d+(?= )/.exec(decodeUtf8(value))?.[0]),
      digest: fromHex(digest ?? '') ?? new Uint8Array(),
    }));
  checkQuote(quotes[0].value, measurements, nonce, {
    attestationKeys: evidence?.attestationKeys ?? [],
    roots: evidence?.attestationRoots ?? [],
    now,
  });
}
