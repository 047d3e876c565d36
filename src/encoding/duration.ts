import { quote, TrustError } from '../errors.js';
import { DAY, HOUR, LATEST_TIME, MINUTE, SECOND } from './time.js';

/** Months have no fixed length, so they are kept apart until there is a date to count from. */
export interface Duration {
  readonly months: number;
  readonly milliseconds: number;
}

const DURATION =
  /^P(?!$)(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,6})W)?(?:(\d{1,7})D)?(?:T(?!$)(?:(\d{1,8})H)?(?:(\d{1,10})M)?(?:(\d{1,12}(?:[.,]\d{1,9})?)S)?)?$/;

/** Reads an ISO 8601 duration. */
export function parseDuration(text: string): Duration {
  const match = DURATION.exec(text);
  if (!match) {
    throw new TrustError(
      'MalformedDuration',
      `${quote(text)} is not an ISO 8601 duration such as PT15M, PT24H or P30D`,
    );
  }
  const part = (index: number): number => Number(match[index]?.replace(',', '.') ?? 0);
  return {
    months: part(1) * 12 + part(2),
    milliseconds:
      (part(3) * 7 + part(4)) * DAY + part(5) * HOUR + part(6) * MINUTE + Math.round(part(7) * SECOND),
  };
}

/** Adds by the UTC calendar: a month after 31 January is the last day of February. */
export function addDuration(time: number, { months, milliseconds }: Duration): number {
  const date = new Date(time);
  if (months > 0) {
    const day = date.getUTCDate();
    date.setUTCMonth(date.getUTCMonth() + months);
    if (date.getUTCDate() !== day) date.setUTCDate(0);
  }
  return Math.min(date.getTime() + milliseconds, LATEST_TIME);
}
