import { canonicalize } from '../encoding/canonical.js';
import { printable, type Reason } from '../errors.js';

export const EXIT = { refused: 1, usage: 2 } as const;

const USAGE_OR_UNREADABLE: readonly Reason[] = [
  'UnreadableFile',
  'MalformedText',
  'MalformedJSON',
  'MalformedRequest',
  'MalformedDuration',
  'MalformedMetadata',
  'InvalidSetting',
  'UnusableDataFolder',
];

export function exitStatusOf(reason: Reason): number {
  return USAGE_OR_UNREADABLE.includes(reason) ? EXIT.usage : EXIT.refused;
}

/** Keeps the worst status so far. */
export function exitWith(status: number): void {
  process.exitCode = Math.max(Number(process.exitCode ?? 0), status);
}

/** One line of a result. Nothing in it can move the cursor or pass for a second line. */
export function say(line = ''): void {
  process.stdout.write(`${printable(line)}\n`);
}

export function warn(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function sayJson(value: unknown, { oneLine = false } = {}): void {
  // Escaping more characters inside its strings leaves JSON what it was.
  for (const line of jsonText(value, oneLine ? 0 : 2).split('\n')) say(line);
}

function jsonText(value: unknown, indent: number): string {
  try {
    return JSON.stringify(value, null, indent);
  } catch {
    // It holds an integer beyond 2^53, which only the canonical writer can write.
    return canonicalize(value);
  }
}

/** A result for programs with --json, and otherwise for people. */
export function report(json: boolean | undefined, value: unknown, lines: readonly string[]): void {
  if (json) sayJson(value);
  else for (const line of lines) say(line);
}
