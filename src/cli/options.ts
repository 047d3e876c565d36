import { type Command, InvalidArgumentError, Option } from 'commander';
import { ciphers, hashes, signatures } from '../crypto/algorithms.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { readFile } from '../encoding/files.js';
import { type Json, parseJson } from '../encoding/json.js';
import { readSize } from '../encoding/size.js';
import { didYouMean } from '../encoding/spelling.js';
import { decodeText } from '../encoding/text.js';
import { SIGNINGS, type Suite } from '../envelope/stream.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits, withDefaultLimits } from '../limits.js';
import { asSetting, settingOption } from './settings.js';

export const DEFAULT_DATA = 'ptf-data';

export function dataOption(): Option {
  return settingOption('--data <dir>', 'the data folder').default(DEFAULT_DATA, DEFAULT_DATA);
}

/** It has no parser, because commander would repeat a refused URL, password and all. */
export function databaseOption(): Option {
  return settingOption('--database <url>', 'the PostgreSQL database that replicas share, in place of SQLite');
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON');
}

export function editionOption(): Option {
  return new Option('--edition <name>', 'the edition to write: prose (default) or schema').argParser(
    oneOf(['prose', 'schema']),
  );
}

export function signatureOption(): Option {
  return algorithmOption('--algorithm <name>', 'signature algorithm', signatures.names);
}

export interface SuiteFlags extends Partial<Omit<Suite, 'signature'>> {
  readonly algorithm?: Suite['signature'];
}

export function addSuiteOptions(command: Command): Command {
  const options = [
    editionOption(),
    signatureOption(),
    algorithmOption('--hash <name>', 'hash', hashes.names),
    algorithmOption('--cipher <name>', 'cipher', ciphers.names),
    new Option(
      '--signing <mode>',
      'each (default) signs every message; chain signs several at once',
    ).argParser(oneOf(SIGNINGS)),
  ];
  for (const option of options) command.addOption(asSetting(option).helpGroup('Messages in workflows:'));
  return command;
}

export function suiteOf({ edition, algorithm, hash, cipher, signing }: SuiteFlags): Partial<Suite> {
  return { edition, signature: algorithm, hash, cipher, signing };
}

export interface LimitFlags {
  readonly maxObjectBytes?: number;
  readonly maxListBytes?: number;
  readonly maxMessageBytes?: number;
  readonly maxQueueBytes?: number;
  readonly maxRunBytes?: number;
  readonly maxDepth?: number;
  readonly maxChainLinks?: number;
  readonly queueDepth?: number;
}

const LIMITS = {
  'object-bytes': ['--max-object-bytes <size>', 'of one object (default: 1MiB)', size(2 ** 31)],
  'list-bytes': ['--max-list-bytes <size>', 'of one revocation list (default: 64MiB)', size(2 ** 31)],
  'message-bytes': ['--max-message-bytes <size>', 'of one message (default: 64MiB)', size(2 ** 31)],
  'queue-bytes': ['--max-queue-bytes <size>', 'of the queue of one channel (default: 64MiB)', size(2 ** 31)],
  'run-bytes': ['--max-run-bytes <size>', 'of all the queues of one run (default: 1GiB)', size()],
  'queue-depth': [
    '--queue-depth <n>',
    'messages waiting at a port without a Depth (default: 16)',
    integer(1, 65_536),
  ],
  'chain-links': [
    '--max-chain-links <n>',
    'intermediates in a credential chain (default: 8)',
    integer(1, 64),
  ],
  depth: ['--max-depth <n>', 'nesting in JSON (default: 64)', integer(1, 1000)],
} as const;

export function limitOption(flags: string, description: string, parse: (text: string) => number): Option {
  return settingOption(flags, description, parse).helpGroup('Limits:');
}

/** The limit on nesting comes with any other. */
export function addLimitOptions(
  command: Command,
  ...names: Exclude<keyof typeof LIMITS, 'depth'>[]
): Command {
  for (const [flags, description, parse] of [...names.map((name) => LIMITS[name]), LIMITS.depth])
    command.addOption(limitOption(flags, description, parse));
  return command;
}

/** All the limits that bear on a Controller. */
export function addControllerLimits(command: Command): Command {
  return addLimitOptions(
    command,
    'object-bytes',
    'list-bytes',
    'message-bytes',
    'queue-bytes',
    'run-bytes',
    'queue-depth',
    'chain-links',
  );
}

export function limitsOf(flags: LimitFlags): Limits {
  return withDefaultLimits({
    objectBytes: flags.maxObjectBytes,
    listBytes: flags.maxListBytes,
    messageBytes: flags.maxMessageBytes,
    queueBytes: flags.maxQueueBytes,
    runBytes: flags.maxRunBytes,
    depth: flags.maxDepth,
    chainLinks: flags.maxChainLinks,
    queueDepth: flags.queueDepth,
  });
}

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

let isInputTaken = false;

/** Call it before reading standard input. A second reader would find it empty, and might take that for a value. */
export function takeStandardInput(): void {
  if (isInputTaken)
    throw new TrustError(
      'InvalidSetting',
      'standard input can be read only once; give "-" for one file only',
    );
  isInputTaken = true;
}

/** `-` is standard input. */
export function readArgument(file: string, maxBytes: number): Uint8Array {
  if (file !== '-') return readFile(file, maxBytes);
  takeStandardInput();
  return readFile(0, maxBytes);
}

export function readTextArgument(file: string): string {
  return within(file, () => decodeText(readArgument(file, DEFAULT_LIMITS.objectBytes)));
}

export function readJsonArgument(file: string, { objectBytes, depth }: Limits): Json {
  return within(file, () =>
    parseJson(readArgument(file, objectBytes), { maxBytes: objectBytes, maxDepth: depth }),
  );
}

/** For what a command needs before it can start: whatever is wrong with that is wrong usage. */
export function setting<T>(flag: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw asWrongUsage(flag, error);
  }
}

export function asWrongUsage(flag: string, error: unknown): TrustError {
  const { code, message } = asRefusal(error);
  return new TrustError('InvalidSetting', `${flag}: ${code}: ${message}`);
}

/** Takes a name with or without its PTF-ALGO prefix, in any letter case, with or without dashes. */
function algorithmOption(flags: string, what: string, names: readonly string[]): Option {
  const short = (name: string): string => name.replace(/^PTF-ALGO-[A-Z]+-/i, '');
  const key = (name: string): string => short(name).replaceAll('-', '').toLowerCase();
  const choices = names.map(short).join(', ');
  return new Option(flags, `the ${what}: ${choices}`).argParser((text) => {
    const name = names.find((candidate) => key(candidate) === key(text));
    if (name) return name;
    throw new InvalidArgumentError(`That ${what} is unsupported. Use one of ${choices}.`);
  });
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
