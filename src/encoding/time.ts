import { quote, TrustError } from '../errors.js';

/** The present, in milliseconds since 1970, as `Date.now` gives it. */
export type Clock = () => number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The last instant that a four-digit year can name. */
export const LATEST_TIME = Date.UTC(9999, 11, 31, 23, 59, 59, 999);

const DATE_TIME =
  /^(\d{4})-(\d\d)-(\d\d)[Tt](\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?(?:([Zz])|([+-])([01]\d|2[0-3]):([0-5]\d))?$/;

/** Reads an RFC 3339 time as milliseconds since 1970. Decimals past the third are dropped. */
export function parseTime(text: string): number {
  const match = DATE_TIME.exec(text) ?? refuse(text, 'is not a time such as 2026-09-25T22:00:00Z');
  const [, year, month, day, hour, minute, second, fraction = '', utc, sign, zoneHours, zoneMinutes] = match;
  if (!utc && !sign) refuse(text, 'has no time zone; add Z, or an offset such as +01:00');
  if (Number(hour) > 23 || Number(minute) > 59 || Number(second) > 59) refuse(text, 'is no time of day');

  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  if (date.getUTCMonth() !== Number(month) - 1) refuse(text, 'names a day that the calendar does not have');

  const offset = sign ? Number(`${sign}1`) * (Number(zoneHours) * HOUR + Number(zoneMinutes) * MINUTE) : 0;
  const millisecond = Number(fraction.slice(0, 3).padEnd(3, '0'));
  return date.setUTCHours(Number(hour), Number(minute), Number(second), millisecond) - offset;
}

/** UTC with three decimals. */
export function formatTime(time: number): string {
  return new Date(time).toISOString();
}

function refuse(text: string, problem: string): never {
  throw new TrustError('MalformedTime', `${quote(text)} ${problem}`);
}
