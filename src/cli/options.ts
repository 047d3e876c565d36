import { type Command, InvalidArgumentError, Option } from 'commander';
import { ciphers, hashes, signatures } from '../crypto/algorithms.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { readFile } from '../encoding/files.js';
import { type Json, parseJson } from '../encoding/json.js';
import { didYouMean } from '../encoding/spelling.js';
import { decodeText } from '../encoding/text.js';
import { SIGNINGS, type Suite } from '../envelope/stream.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits, withDefaultLimits } from '../limits.js';

export const DEFAULT_DATA = 'ptf-data';

export function dataOption(): Option {
  return new Option('--data <dir>', 'the data folder')
    .env('PTF_DATA')
    .default(DEFAULT_DATA)
    .argParser((text) => {
      if (text) return text;
      throw new InvalidArgumentError('Name a folder.');
    });
}

/** It has no parser, because commander would repeat a refused URL, password and all. */
export function databaseOption(): Option {
  return new Option('--database <url>', 'keep the state in PostgreSQL, as one of any number of replicas').env(
    'PTF_DATABASE',
  );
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
  return command
    .addOption(editionOption())
    .addOption(signatureOption())
    .addOption(algorithmOption('--hash <name>', 'hash', hashes.names))
    .addOption(algorithmOption('--cipher <name>', 'cipher', ciphers.names))
    .option('--signing <mode>', 'sign each message (default), or a chain of them at once', oneOf(SIGNINGS));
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
}

const SIZE_LIMITS = {
  'object-bytes': 'one object',
  'list-bytes': 'one list',
  'message-bytes': 'one message',
  'queue-bytes': 'the queue of one channel',
  'run-bytes': 'all the queues of one run',
};

export function addLimitOptions(command: Command, ...names: (keyof typeof SIZE_LIMITS)[]): Command {
  for (const name of names) {
    const most = name === 'run-bytes' ? Number.MAX_SAFE_INTEGER : 2 ** 31;
    command.option(`--max-${name} <n>`, `the size limit of ${SIZE_LIMITS[name]}`, integer(1, most));
  }
  return command.option('--max-depth <n>', 'the limit on nesting in JSON', integer(1, 1000));
}

export function limitsOf(flags: LimitFlags): Limits {
  return withDefaultLimits({
    objectBytes: flags.maxObjectBytes,
    listBytes: flags.maxListBytes,
    messageBytes: flags.maxMessageBytes,
    queueBytes: flags.maxQueueBytes,
    runBytes: flags.maxRunBytes,
    depth: flags.maxDepth,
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
    throw asSetting(flag, error);
  }
}

export function asSetting(flag: string, error: unknown): TrustError {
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
