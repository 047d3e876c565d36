import { formatTime, SECOND } from '../encoding/time.js';
import { DEFAULT_SKEW } from '../verify/trust.js';

type Topic = 'clock' | 'sandbox' | 'files' | 'database' | 'keys' | 'expiry' | 'service';

/** A problem stops the service, or gives away a secret. A warning does neither yet. */
export type Finding = { readonly topic: Topic; readonly message: string } & (
  | { readonly status: 'ok' }
  | { readonly status: 'warning' | 'problem'; readonly cure: string }
);

export function ok(topic: Topic, message: string): Finding {
  return { topic, status: 'ok', message };
}

export function warning(topic: Topic, message: string, cure: string): Finding {
  return { topic, status: 'warning', message, cure };
}

export function problem(topic: Topic, message: string, cure: string): Finding {
  return { topic, status: 'problem', message, cure };
}

export const SET_CLOCKS = 'set the clocks, and keep them set with NTP';

export function compareClocks(whose: string, theirs: number, now: number): Finding {
  const apart = Math.abs(now - theirs);
  const message = `this clock and that of ${whose} are ${Math.round(apart / SECOND)} s apart`;
  return apart <= DEFAULT_SKEW
    ? ok('clock', message)
    : problem(
        'clock',
        `${message}: it is ${formatTime(now)} here, and ${formatTime(theirs)} there`,
        SET_CLOCKS,
      );
}

/** The moment of an examination, and how far ahead an expiry counts as coming. */
export interface Outlook {
  readonly now: number;
  readonly horizon: number;
}

export function judgeExpiry(what: string, end: number, { now, horizon }: Outlook, cure: string): Finding {
  if (end < now) return problem('expiry', `${what} ended at ${formatTime(end)}`, cure);
  const message = `${what} ends at ${formatTime(end)}`;
  return end <= horizon ? warning('expiry', message, cure) : ok('expiry', message);
}
