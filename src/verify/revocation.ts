import { isObject } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isRevocationChange, isRevocationList } from '../generated/objects.js';
import type { RevocationChange, RevocationList, Withdrawal } from '../generated/types.js';
import { checkStatement } from '../objects/statement.js';
import { checkOptionalTime, readTime } from '../objects/times.js';
import {
  currentIssuer,
  GREATEST_SKEW,
  type Issuer,
  type Moment,
  type Revocable,
  type Trust,
} from './trust.js';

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
  /** Of the signer's key. A recovery can give the signer's ID to another key. */
  readonly fingerprint: string;
  readonly epoch: number;
  readonly number: number;
  readonly issuedAt: number;
  readonly expiresAt: number;
  /** When the last whole list was made. It had dropped what expired before then. */
  readonly wholeAt: number;
  readonly entries: Map<string, Withdrawal>;
  readonly revokedBefore: number | undefined;
}

type ListTrust = Pick<Trust, 'issuer' | keyof Moment>;

/** The newest revocation list of each authority. Only the latest signer in a line is heard. */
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
    const [newest] = this.#heldFor(signer.line, trust).filter(
      (one) => one.signer.generation >= signer.generation,
    );
    const held = newest?.list;
    const issuedAt = readTime('IssuedAt', list.IssuedAt);
    const expiresAt = Math.min(readTime('ExpiresAt', list.ExpiresAt), issuedAt + this.#greatestAgeMs);
    if (
      held &&
      (newest.signer.id !== signer.id ||
        (list.Epoch - held.epoch || list.Number - held.number || issuedAt - held.issuedAt) < 0)
    ) {
      throw new TrustError(
        'StaleRevocationList',
        `the revocation list is older than the one held, number ${held.number} of epoch ${held.epoch}`,
      );
    }
    const base =
      'After' in list
        ? continued(held, list)
        : {
            entries: new Map<string, Withdrawal>(),
            wholeAt: issuedAt,
            revokedBefore: checkOptionalTime('RevokedBefore', list.RevokedBefore),
          };
    for (const { CredentialID, Status } of list.Entries) base.entries.set(CredentialID, Status);
    for (const id of this.#bySigner.keys())
      if ((trust.issuer(id)?.line ?? signer.line) === signer.line) this.#bySigner.delete(id);
    const { fingerprint } = signer.publicKey;
    this.#bySigner.set(signer.id, {
      ...base,
      fingerprint,
      epoch: list.Epoch,
      number: list.Number,
      issuedAt,
      expiresAt,
    });
  }

  check({ id, signature, issuedAt, notBefore, notAfter }: Revocable, trust: ListTrust): void {
    const issuer = trust.issuer(signature.keyId);
    const [newest] = issuer ? this.#heldFor(issuer.line, trust) : [];
    if (!issuer || !newest || !covers(newest.signer, issuer, trust))
      throw new TrustError(
        'RevocationUnknown',
        `no revocation list at hand covers the anchor ${quote(signature.keyId)}; give its list`,
      );
    if (id === undefined)
      throw new TrustError('RevocationUnknown', 'the credential has no ID, so no list could name it');
    const { list } = newest;
    const status = list.entries.get(id);
    if (status) throw withdrawalError(status, id);
    if (list.revokedBefore !== undefined && (issuedAt ?? notBefore) < list.revokedBefore) {
      throw new TrustError(
        'RevokedCredential',
        `the issuer has revoked all that it issued before ${formatTime(list.revokedBefore)}, when it was restored from a backup`,
      );
    }
    checkStillGood(list.expiresAt, trust);
    if (notAfter + GREATEST_SKEW < list.wholeAt) {
      throw new TrustError(
        'RevocationUnknown',
        'the revocation list was made after the credential had expired, and would have dropped it',
      );
    }
  }

  /** When the newest list or change of this line was signed, if one is held. */
  issuedAt(line: string, trust: Pick<Trust, 'issuer'>): number | undefined {
    return this.#heldFor(line, trust)[0]?.list.issuedAt;
  }

  /** The latest signer first. The list of a key that is no longer trusted counts for nothing. */
  #heldFor(line: string, trust: Pick<Trust, 'issuer'>): { signer: Issuer; list: HeldList }[] {
    const held = [];
    for (const [id, list] of this.#bySigner) {
      const signer = trust.issuer(id);
      if (signer?.line === line && signer.publicKey.fingerprint === list.fingerprint)
        held.push({ signer, list });
    }
    return held.sort((a, b) => b.signer.generation - a.signer.generation);
  }
}

/**
 * A list covers its signer and the anchors before it. It also covers the next, whose first credentials can
 * arrive before its first list; but only while the signer could as well issue credentials itself.
 */
function covers(signer: Issuer, issuer: Issuer, { now }: Moment): boolean {
  return issuer.generation <= signer.generation + (now <= signer.notAfter ? 1 : 0);
}

function continued(held: HeldList | undefined, change: RevocationChange): HeldList {
  if (held?.epoch === change.Epoch && change.After <= held.number) return held;
  throw new TrustError(
    'StaleRevocationList',
    `the change follows number ${change.After}, which is not held; fetch the whole list`,
  );
}
