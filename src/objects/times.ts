import { formatTime, LATEST_TIME, parseTime } from '../encoding/time.js';
import { TrustError, within } from '../errors.js';
import type { SimpleTime, Time } from '../generated/types.js';

/** Milliseconds since 1970. Both bounds belong to the period. */
export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

type AnyTime = string | Time | SimpleTime;

const ABSOLUTE = 0b001;
const MILLISECONDS = 0b010;

/** Reads a time in any of MPAI's three forms. `member` names it in a refusal. */
export function readTime(member: string, time: AnyTime): number {
  return within(member, () => {
    if (typeof time === 'string') return parseTime(time);
    return time.Header === 'OSD-TIM-V1.5' ? parseTime(time.Data) : readSimpleTime(time);
  });
}

/** Refuses a time that is present and wrong. */
export function checkOptionalTime(member: string, time: AnyTime | undefined): number | undefined {
  return time === undefined ? undefined : readTime(member, time);
}

export function readValidity({ NotBefore, NotAfter }: { NotBefore: AnyTime; NotAfter: AnyTime }): Validity {
  return ordered({
    notBefore: readTime('Validity.NotBefore', NotBefore),
    notAfter: readTime('Validity.NotAfter', NotAfter),
  });
}

export function writeValidity<T>(
  validity: Validity,
  write: (time: number, bound: string) => T,
): { NotBefore: T; NotAfter: T } {
  const { notBefore, notAfter } = ordered(validity);
  return { NotBefore: write(notBefore, 'NotBefore'), NotAfter: write(notAfter, 'NotAfter') };
}

export function writeTime(time: number, id: string): Time {
  return { Header: 'OSD-TIM-V1.5', TimeID: id, Data: formatTime(time) };
}

export function writeSimpleTime(time: number, id: string): SimpleTime {
  const segment = { FlagsByte: ABSOLUTE | MILLISECONDS, StartTime: time, EndTime: time };
  return {
    Header: 'OSD-STM-V1.5',
    SimpleTimeID: id,
    SimpleTimeData: [{ ...segment, AccuracyMode: 'single', AccuracyPlusMinus: 0 }],
  };
}

function ordered(validity: Validity): Validity {
  if (validity.notAfter < validity.notBefore)
    throw new TrustError('MalformedTime', 'Validity.NotAfter is before Validity.NotBefore');
  return validity;
}

function readSimpleTime({ SimpleTimeData: [segment] }: SimpleTime): number {
  if (!segment) throw new TrustError('MalformedTime', 'SimpleTimeData is empty');
  if (!(segment.FlagsByte & ABSOLUTE))
    throw new TrustError('MalformedTime', 'FlagsByte marks a relative time, where an absolute one is due');
  // Units 0 to 3 are s, ms, µs and ns. A count of nanoseconds was read as a bigint.
  const unit = (segment.FlagsByte >> 1) & 0b11;
  const time = Math.round((Number(segment.StartTime) * 1000) / 1000 ** unit);
  if (time < 0 || time > LATEST_TIME)
    throw new TrustError(
      'MalformedTime',
      'StartTime lies outside the years 1970 to 9999; check the unit in FlagsByte',
    );
  return time;
}
