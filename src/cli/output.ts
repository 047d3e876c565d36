import { canonicalize } from '../encoding/canonical.js';
import { printable, type Reason, TrustError } from '../errors.js';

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

const STYLES = { good: 32, bad: 31, caution: 33, strong: 1 } as const;

type Style = keyof typeof STYLES;

/** Text, or pieces of it of which some are coloured: `[file, ': ', styled('good', 'valid')]`. */
export type Line = string | readonly (string | Styled)[];

interface Styled {
  readonly style: Style;
  readonly text: string;
}

export function styled(style: Style, text: string): Styled {
  return { style, text };
}

/** Whether a person is watching, on a terminal that knows escape sequences. */
export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

export function hasColour(stream: NodeJS.WriteStream): boolean {
  return isTerminal(stream) && !process.env.NO_COLOR;
}

export function paint(style: Style, text: string): string {
  return `\x1b[${STYLES[style]}m${text}\x1b[0m`;
}

let hasStatus = false;

/** Replaces the terminal's last line, which stays open. Any other output erases it first. */
export function showStatus(text: string): void {
  // Wrapping is off meanwhile, since only one row can be erased.
  if (text) process.stderr.write(`\r\x1b[K\x1b[?7l${text}\x1b[?7h`);
  else if (hasStatus) process.stderr.write('\r\x1b[K');
  hasStatus = text !== '';
}

function writeLine(stream: NodeJS.WriteStream, line: Line): void {
  const pieces = (typeof line === 'string' ? [line] : line).map((piece) => {
    if (typeof piece === 'string') return printable(piece);
    return hasColour(stream) ? paint(piece.style, printable(piece.text)) : printable(piece.text);
  });
  if (stream.isTTY) showStatus('');
  stream.write(`${pieces.join('')}\n`);
}

/** One line of a result. Nothing in it can move the cursor or pass for a second line. */
export function say(line: Line = ''): void {
  writeLine(process.stdout, line);
}

/** The same on standard error, where a leading `ptf:` marks a failure and `warning:` a warning. */
export function warn(line: string): void {
  const [mark = ''] = /^(?:ptf|warning):/.exec(line) ?? [];
  if (!mark) writeLine(process.stderr, line);
  else
    writeLine(process.stderr, [styled(mark === 'ptf:' ? 'bad' : 'caution', mark), line.slice(mark.length)]);
}

/** Somebody's data: exactly as it is for a file or a pipe, and with control characters escaped for a terminal. */
export function sayData(data: Uint8Array | string): void {
  if (!process.stdout.isTTY) return void process.stdout.write(data);
  showStatus('');
  const text = typeof data === 'string' ? data : new TextDecoder().decode(data);
  process.stdout.write(text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable));
}

/** For `-` in place of a binary file to write. */
export function binaryOutput({ json }: { readonly json?: boolean } = {}): NodeJS.WriteStream {
  if (json) throw new TrustError('InvalidSetting', 'standard output cannot take both "-" and --json');
  if (!process.stdout.isTTY) return process.stdout;
  throw new TrustError('InvalidSetting', 'the output is binary; send it to a file or a pipe');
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
export function report(json: boolean | undefined, value: unknown, lines: readonly Line[]): void {
  if (json) sayJson(value);
  else for (const line of lines) say(line);
}
