// Parsers for the values of flags and settings.
import { InvalidArgumentError } from 'commander';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { readSize } from '../encoding/size.js';
import { didYouMean } from '../encoding/spelling.js';

/** Takes any letter case. */
export function oneOf<Name extends string>(names: readonly Name[]): (text: string) => Name {
  return (text) => {
    const name = names.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
    if (name) return name;
    throw new InvalidArgumentError(`Use one of ${names.join(', ')}${didYouMean(text, names) || '.'}`);
  };
}

export function integer(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Use a whole number from ${least} to ${most}.`);
  };
}

export function size(most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    // "1.024" without a unit is more likely a thousand than one.
    const bytes = /\.\d+$/.test(text) ? undefined : readSize(text);
    if (bytes && bytes <= most) return bytes;
    const range = most < Number.MAX_SAFE_INTEGER ? `from 1 to ${most} bytes` : 'above zero';
    throw new InvalidArgumentError(`Use a size ${range}, such as 4096, 64KiB or 1GiB.`);
  };
}

/** ISO 8601 in any letter case, or the short forms `90s`, `15m`, `24h`, `7d` and `2w`. Gives ISO 8601. */
export function duration(text: string): string {
  const iso = text
    .toUpperCase()
    .replace(/^\d+[SMH]$/, 'PT$&')
    .replace(/^\d+[DW]$/, 'P$&');
  try {
    parseDuration(iso);
    return iso;
  } catch {
    throw new InvalidArgumentError('Use a duration with its unit, such as 15m, 24h, 7d or PT90M.');
  }
}

export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** For a flag whose earlier value, if it were dropped as usual, would leave something undone in silence. */
export function once(value: string, earlier: string | undefined): string {
  if (earlier === undefined) return value;
  throw new InvalidArgumentError('Give this option only once.');
}

export function filled(text: string): string {
  if (text) return text;
  throw new InvalidArgumentError('It must not be empty.');
}

/** The length of what `duration` has read, if the option was given. */
export function millisecondsOf(iso: string | undefined): number | undefined {
  return iso === undefined ? undefined : addDuration(0, parseDuration(iso));
}

/** The same for a wait, which cannot be zero. */
export function patienceOf(iso: string | undefined): number | undefined {
  const ms = millisecondsOf(iso);
  return ms === undefined ? undefined : Math.max(1, ms);
}
