import { addDuration, parseDuration } from '../encoding/duration.js';
import { formatTime, SECOND } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { Validity } from '../objects/times.js';
import { checkLifetimeAllowed, latestAllowedEnd } from '../verify/anchor-policy.js';
import { checkAnchorValidity, type Issuer } from '../verify/trust.js';

const LONGEST_BACKDATING = 30 * SECOND;

export function endOfLifetime(start: number, lifetime: string): number {
  const end = addDuration(start, parseDuration(lifetime));
  if (end <= start) throw new TrustError('MalformedDuration', `the lifetime ${quote(lifetime)} is zero`);
  return end;
}

/** A lifetime that was asked for must fit the Policies; a default or inherited one is cut to them. */
export interface Lifetime {
  readonly duration: string;
  readonly asked: boolean;
}

/** The validity of a credential issued now. It is backdated for slow clocks, and never outlives its issuer. */
export function credentialValidity(issuer: Issuer, now: number, { duration, asked }: Lifetime): Validity {
  if (now >= issuer.notAfter) {
    throw new TrustError(
      'ExpiredTrustAnchor',
      `the signing anchor ended at ${formatTime(issuer.notAfter)} and issues nothing; rotate it`,
    );
  }
  checkAnchorValidity(issuer, { now, skewMs: 0 });
  const wanted = endOfLifetime(now, duration);
  if (asked) checkLifetimeAllowed(issuer, { notBefore: now, notAfter: wanted });
  const end = Math.min(wanted, issuer.notAfter, latestAllowedEnd(issuer, now));
  const notBefore = now - Math.min(LONGEST_BACKDATING, Math.floor((end - now) / 10));
  return { notBefore, notAfter: Math.min(end, latestAllowedEnd(issuer, notBefore)) };
}
