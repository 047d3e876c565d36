import { quote, TrustError } from '../errors.js';

/** The present, in milliseconds since 1970, as `Date.now` gives it. */
export type Clock = () => number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The first and the last instant that a four-digit year can name. */
const EARLIEST_TIME = Date.parse('0000-01-01T00:00:00Z');
export const LATEST_TIME = Date.UTC(9999, 11, 31, 23, 59, 59, 999);

const DATE_TIME = /^\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:[Zz]|[+-](?:[01]\d|2[0-3]):[0-5]\d)?$/;
const FRACTION_AT = '2026-09-25T22:00:00.'.length;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** After which the calendar repeats. */
const FOUR_CENTURIES = 146_097 * DAY;

/** Reads an RFC 3339 time as milliseconds since 1970. Decimals past the third are dropped. */
export function parseTime(text: string): number {
  if (!DATE_TIME.test(text)) refuse(text, 'is not a time such as 2026-09-25T22:00:00Z');
  const isUtc = text.endsWith('Z') || text.endsWith('z');
  const zoneAt = text.length - (isUtc ? 'Z' : '+01:00').length;
  const sign = text[zoneAt];
  if (!isUtc && sign !== '+' && sign !== '-')
    refuse(text, 'has no time zone; add Z, or an offset such as +01:00');

  const hour = digits(text, 11, 2);
  const minute = digits(text, 14, 2);
  const second = digits(text, 17, 2);
  if (hour > 23 || minute > 59 || second > 59) refuse(text, 'is no time of day');

  const year = digits(text, 0, 4);
  const month = digits(text, 5, 2);
  const day = digits(text, 8, 2);
  if (day < 1 || day > daysIn(year, month)) refuse(text, 'names a day that the calendar does not have');

  const decimals = Math.min(zoneAt - FRACTION_AT, 3);
  const millisecond = digits(text, FRACTION_AT, decimals) * 10 ** (3 - decimals);
  const offset = isUtc ? 0 : digits(text, zoneAt + 1, 2) * HOUR + digits(text, zoneAt + 4, 2) * MINUTE;
  // Date.UTC would take a year below 100 for one of the 1900s.
  const local = Date.UTC(year + 400, month - 1, day, hour, minute, second, millisecond) - FOUR_CENTURIES;
  const time = sign === '-' ? local + offset : local - offset;
  // An offset can lead out of the years 0000 to 9999, to a time that could not be written again.
  return Math.max(EARLIEST_TIME, Math.min(time, LATEST_TIME));
}

/** UTC with three decimals. */
export function formatTime(time: number): string {
  if (!(Number.isInteger(time) && time >= 0 && time <= LATEST_TIME)) return new Date(time).toISOString();
  // toISOString is slow, and the times of messages and credentials mostly fall on the same day.
  const start = time - (time % DAY);
  if (start !== lastDay.start) lastDay = { start, text: new Date(start).toISOString().slice(0, 11) };
  const part = (unit: number, count: number, width: number): string =>
    String(Math.floor((time - start) / unit) % count).padStart(width, '0');
  return `${lastDay.text}${part(HOUR, 24, 2)}:${part(MINUTE, 60, 2)}:${part(SECOND, 60, 2)}.${part(1, 1000, 3)}Z`;
}

let lastDay = { start: 0, text: '1970-01-01T' };

function digits(text: string, at: number, count: number): number {
  let value = 0;
  for (let next = at; next < at + count; next++) value = value * 10 + text.charCodeAt(next) - 0x30;
  return value;
}

function daysIn(year: number, month: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return month === 2 && isLeap ? 29 : (DAYS_IN_MONTH[month - 1] ?? 0);
}

function refuse(text: string, problem: string): never {
  throw new TrustError('MalformedTime', `${quote(text)} ${problem}`);
}
