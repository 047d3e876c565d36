import type { PublicKey } from '../crypto/public-key.js';
import { formatTime, MINUTE, SECOND } from '../encoding/time.js';
import { quote, type Reason, TrustError } from '../errors.js';
import type { AnchorFields } from '../objects/anchor.js';
import type { Credential } from '../objects/credential.js';
import type { Validity } from '../objects/times.js';

export const DEFAULT_SKEW = 30 * SECOND;
export const GREATEST_SKEW = 5 * MINUTE;
/** How far a message's time may lie from the present, either way. */
export const FRESHNESS = 5 * MINUTE;

export interface Issuer extends AnchorFields {
  /** ID patterns to which the operator has narrowed this anchor. */
  readonly scope?: readonly string[];
  /** Anchors that follow one another share a line, and count up. */
  readonly line: string;
  readonly generation: number;
  /** Of an intermediate: the issuer of its own credential. */
  readonly above?: Issuer;
}

export interface Moment {
  readonly now: number;
  readonly skewMs: number;
}

/** Everything that a verdict depends on, besides the object itself. */
export interface Trust extends Moment {
  /** The limit on a credential chain, if not the default. */
  readonly chainLinks?: number;
  issuer(id: string): Issuer | undefined;
  /** The key of a party that may sign messages, though not credentials. */
  senderKey(id: string): PublicKey | undefined;
  /** Refuses a withdrawn credential. Returns false where the caller has chosen not to know. */
  checkRevocation(credential: Revocable): boolean;
}

/** As much of a credential as it takes to tell whether it still stands. */
export type Revocable = Pick<Credential, 'type' | 'id' | 'instanceId' | 'issuedAt' | keyof Validity> & {
  readonly signature: { readonly keyId: string };
};

export function anchorOf(issuer: Issuer): Issuer {
  return issuer.above ? anchorOf(issuer.above) : issuer;
}

/** The trusted and current anchor with this ID. */
export function currentIssuer(
  trust: Pick<Trust, 'issuer' | keyof Moment>,
  id: string,
  unknown: Reason,
): Issuer {
  const issuer = trust.issuer(id);
  if (!issuer)
    throw new TrustError(
      unknown,
      `${quote(id)} is not among the trusted anchors; add its Trust Anchor if you trust it`,
    );
  checkAnchorValidity(issuer, trust);
  return issuer;
}

/** The key with which a party, be it an instance or an anchor, signs messages. */
export function messageKey(trust: Trust, id: string): PublicKey {
  if (trust.issuer(id)) return currentIssuer(trust, id, 'UnknownSigner').publicKey;
  const key = trust.senderKey(id);
  if (!key) throw new TrustError('UnknownSigner', `no trusted key is known for the signer ${quote(id)}`);
  return key;
}

export function checkAnchorValidity(anchor: AnchorFields, moment: Moment): void {
  checkValidity(
    anchor,
    moment,
    'TrustAnchorNotYetValid',
    'ExpiredTrustAnchor',
    () => `the anchor ${quote(anchor.id)}`,
  );
}

export function checkValidity(
  { notBefore, notAfter }: Validity,
  { now, skewMs }: Moment,
  early: Reason,
  late: Reason,
  what: () => string,
): void {
  // Written so that a time that is not a number fails.
  if (!(now + skewMs >= notBefore)) {
    throw new TrustError(
      early,
      `${what()} starts at ${formatTime(notBefore)}, and it is ${formatTime(now)} here; compare this clock with the issuer's`,
    );
  }
  if (!(now - skewMs <= notAfter)) {
    throw new TrustError(
      late,
      `${what()} ended at ${formatTime(notAfter)}, and it is ${formatTime(now)} here; a new one is needed`,
    );
  }
}

export function checkFreshness(time: number, now: number): void {
  if (Math.abs(now - time) <= FRESHNESS) return;
  throw new TrustError(
    'StaleMessage',
    `the message is dated ${formatTime(time)}, more than five minutes from ${formatTime(now)}; send a new one, and compare the clocks`,
  );
}
