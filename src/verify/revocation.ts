import { isObject } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isRevocationChange, isRevocationList } from '../generated/objects.js';
import type { RevocationChange, RevocationList, Withdrawal } from '../generated/types.js';
import type { Credential } from '../objects/credential.js';
import { checkStatement } from '../objects/statement.js';
import { readTime } from '../objects/times.js';
import { currentIssuer, GREATEST_SKEW, type Issuer, type Moment, type Trust } from './trust.js';

export function withdrawalError(status: Withdrawal, credentialId: string): TrustError {
  return status === 'Revoked'
    ? new TrustError('RevokedCredential', `the credential ${quote(credentialId)} has been revoked`)
    : new TrustError(
        'SupersededCredential',
        `the instance has changed state since ${quote(credentialId)} was issued; ask it for its present credential`,
      );
}

export function readListOrChange(value: unknown): RevocationList | RevocationChange {
  return isObject(value) && value.Type === 'mpai-ptf/revocation-change'
    ? validate(isRevocationChange, value, 'MalformedObject', 'the revocation change')
    : validate(isRevocationList, value, 'MalformedObject', 'the revocation list');
}

export function checkListSignature(list: RevocationList | RevocationChange, trust: ListTrust): Issuer {
  const signer = currentIssuer(trust, list.KeyID, 'UnknownSigner');
  checkStatement(list, signer.publicKey);
  return signer;
}

export function checkStillGood(expiresAt: number, { now, skewMs }: Moment): void {
  if (now - skewMs <= expiresAt) return;
  throw new TrustError(
    'StaleRevocationList',
    `the revocation data expired at ${formatTime(expiresAt)}, and it is ${formatTime(now)} here; fetch it again`,
  );
}

interface HeldList {
  readonly epoch: number;
  readonly number: number;
  readonly issuedAt: number;
  readonly expiresAt: number;
  /** When the last whole list was made. It had dropped what expired before then. */
  readonly wholeAt: number;
  readonly entries: Map<string, Withdrawal>;
}

type ListTrust = Pick<Trust, 'issuer' | keyof Moment>;

/** The newest revocation list of each authority. A list covers its signer, and the anchors before it in its line. */
export class RevocationLists {
  readonly #greatestAgeMs: number;
  readonly #bySigner = new Map<string, HeldList>();

  /** A list older than `greatestAgeMs` is stale, even if it has not expired. */
  constructor(greatestAgeMs = Number.POSITIVE_INFINITY) {
    this.#greatestAgeMs = greatestAgeMs;
  }

  /** Takes a whole list, or the change that follows the one held. An older list could bring a credential back, and is refused. */
  accept(list: RevocationList | RevocationChange, trust: ListTrust): void {
    const signer = checkListSignature(list, trust);
    const [heldSigner, held] = this.#newest(signer, trust) ?? [];
    const issuedAt = readTime('IssuedAt', list.IssuedAt);
    const expiresAt = Math.min(readTime('ExpiresAt', list.ExpiresAt), issuedAt + this.#greatestAgeMs);
    if (
      held &&
      (heldSigner !== signer.id ||
        (list.Epoch - held.epoch || list.Number - held.number || issuedAt - held.issuedAt) < 0)
    ) {
      throw new TrustError(
        'StaleRevocationList',
        `the revocation list is older than the one held, number ${held.number} of epoch ${held.epoch}`,
      );
    }
    const base =
      'After' in list ? continued(held, list) : { entries: new Map<string, Withdrawal>(), wholeAt: issuedAt };
    for (const { CredentialID, Status } of list.Entries) base.entries.set(CredentialID, Status);
    for (const id of this.#bySigner.keys())
      if ((trust.issuer(id)?.line ?? signer.line) === signer.line) this.#bySigner.delete(id);
    this.#bySigner.set(signer.id, { ...base, epoch: list.Epoch, number: list.Number, issuedAt, expiresAt });
  }

  check({ id, signature, notAfter }: Credential, trust: ListTrust): void {
    const issuer = trust.issuer(signature.keyId);
    const [, list] = (issuer && this.#newest(issuer, trust)) ?? [];
    if (!list)
      throw new TrustError(
        'RevocationUnknown',
        `no revocation list at hand covers the anchor ${quote(signature.keyId)}; give its list`,
      );
    if (id === undefined)
      throw new TrustError('RevocationUnknown', 'the credential has no ID, so no list could name it');
    const status = list.entries.get(id);
    if (status) throw withdrawalError(status, id);
    checkStillGood(list.expiresAt, trust);
    if (notAfter + GREATEST_SKEW < list.wholeAt) {
      throw new TrustError(
        'RevocationUnknown',
        'the revocation list was made after the credential had expired, and would have dropped it',
      );
    }
  }

  /** The list signed by this anchor or a later one. The list of a signer that is no longer trusted counts for nothing. */
  #newest({ line, generation }: Issuer, trust: ListTrust): [string, HeldList] | undefined {
    for (const entry of this.#bySigner) {
      const signer = trust.issuer(entry[0]);
      if (signer?.line === line && signer.generation >= generation) return entry;
    }
    return undefined;
  }
}

function continued(held: HeldList | undefined, change: RevocationChange): HeldList {
  if (held?.epoch === change.Epoch && change.After <= held.number) return held;
  throw new TrustError(
    'StaleRevocationList',
    `the change follows number ${change.After}, which is not held; fetch the whole list`,
  );
}
