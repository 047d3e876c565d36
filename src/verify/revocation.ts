import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isRevocationList } from '../generated/objects.js';
import type { RevocationList, Withdrawal } from '../generated/types.js';
import type { Credential } from '../objects/credential.js';
import { checkStatement } from '../objects/statement.js';
import { readTime } from '../objects/times.js';
import { lineOfSuccession } from './succession.js';
import { checkAnchorValidity, GREATEST_SKEW, type Issuer, type Moment, type Trust } from './trust.js';

export function withdrawalError(status: Withdrawal, credentialId: string): TrustError {
  return status === 'Revoked'
    ? new TrustError('RevokedCredential', `the credential ${quote(credentialId)} has been revoked`)
    : new TrustError(
        'SupersededCredential',
        `the instance has changed state since ${quote(credentialId)} was issued; ask it for its present credential`,
      );
}

export interface CheckedList {
  /** The IDs of the anchors whose credentials it speaks for. */
  readonly covers: readonly string[];
  readonly epoch: number;
  readonly number: number;
  readonly issuedAt: number;
  readonly expiresAt: number;
  readonly entries: ReadonlyMap<string, Withdrawal>;
}

/** Checks a list's signature, and works out which of the trusted anchors it covers. */
export function checkList(value: unknown, trust: Trust): CheckedList {
  const list = validate(isRevocationList, value, 'MalformedObject', 'the revocation list');
  const signers = signersByAnchor(list, trust);
  const covers = [...signers.keys()];
  if (covers.length === 0) {
    throw new TrustError(
      'UnknownSigner',
      `the revocation list is signed by ${quote(list.KeyID)}, which is neither a trusted anchor nor the successor of one`,
    );
  }
  for (const signer of signers.values()) checkAnchorValidity(signer, trust);
  // Keys are cached, so lines that end in the same anchor cost one pass over the list between them.
  for (const key of new Set([...signers.values()].map((signer) => signer.publicKey)))
    checkStatement(list, key);
  return {
    covers,
    epoch: list.Epoch,
    number: list.Number,
    issuedAt: readTime('IssuedAt', list.IssuedAt),
    expiresAt: readTime('ExpiresAt', list.ExpiresAt),
    entries: new Map(list.Entries.map((entry) => [entry.CredentialID, entry.Status])),
  };
}

/** An anchor is covered by its own lists and by those of the successors it has named, and by no others. */
function signersByAnchor({ KeyID, Successions }: RevocationList, trust: Trust): Map<string, Issuer> {
  const own = trust.issuer(KeyID);
  const signers = new Map(own && [[KeyID, own]]);
  for (const { KeyID: id, Acceptance } of Successions) {
    const anchor = trust.issuer(id);
    // A bare trusted key answers to every ID, so the ID alone does not show that it is this predecessor.
    if (signers.has(id) || anchor?.publicKey.fingerprint !== Acceptance.PredecessorFingerprint) continue;
    const signer = lineOfSuccession(anchor, Successions).find((successor) => successor.id === KeyID);
    if (signer) signers.set(id, signer);
  }
  return signers;
}

export function checkListCurrent(
  { expiresAt }: Pick<CheckedList, 'expiresAt'>,
  { now, skewMs }: Moment,
): void {
  if (now - skewMs <= expiresAt) return;
  throw new TrustError(
    'StaleRevocationList',
    `the revocation data expired at ${formatTime(expiresAt)}, and it is ${formatTime(now)} here; fetch it again`,
  );
}

/** The newest revocation list for each anchor. */
export class RevocationLists {
  readonly #byAnchor = new Map<string, CheckedList>();

  /** Refuses a list older than one it would replace: that could bring a revoked credential back. */
  accept(list: CheckedList): void {
    for (const id of list.covers) {
      const held = this.#byAnchor.get(id);
      if (
        held &&
        (list.epoch - held.epoch || list.number - held.number || list.issuedAt - held.issuedAt) < 0
      ) {
        throw new TrustError(
          'StaleRevocationList',
          `the revocation list is older than the one held, number ${held.number} of epoch ${held.epoch}`,
        );
      }
    }
    for (const id of list.covers) this.#byAnchor.set(id, list);
  }

  check({ id, signature, notAfter }: Credential, moment: Moment): void {
    const list = this.#byAnchor.get(signature.keyId);
    if (!list)
      throw new TrustError(
        'RevocationUnknown',
        `no revocation list at hand covers the anchor ${quote(signature.keyId)}; give its list`,
      );
    if (id === undefined)
      throw new TrustError('RevocationUnknown', 'the credential has no ID, so no list could name it');
    const status = list.entries.get(id);
    if (status) throw withdrawalError(status, id);
    checkListCurrent(list, moment);
    if (notAfter + GREATEST_SKEW < list.issuedAt) {
      throw new TrustError(
        'RevocationUnknown',
        'the revocation list was made after the credential had expired, and would have dropped it',
      );
    }
  }
}
