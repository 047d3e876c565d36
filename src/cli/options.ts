import { type Command, InvalidArgumentError, Option } from 'commander';
import { ciphers, hashes, signatures } from '../crypto/algorithms.js';
import { SIGNINGS, type Suite } from '../envelope/stream.js';
import { EDITIONS } from '../objects/signature.js';
import { asSetting, settingOption } from './settings.js';
import { oneOf } from './values.js';

const DEFAULT_DATA = 'ptf-data';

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
    oneOf(EDITIONS),
  );
}

export function signatureOption(): Option {
  return algorithmOption('--algorithm <name>', 'signature algorithm', signatures.names);
}

/** Every other key fixes its own algorithm. */
export function rsaOption(whose = 'an'): Option {
  return Object.assign(signatureOption(), {
    description: `only for ${whose} RSA key that signs with RSA-PSS-SHA384`,
  });
}

export function addKeyOptions(command: Command, whose: string, algorithm = rsaOption()): Command {
  return command
    .requiredOption('--key <file>', `${whose} private key; its passphrase is typed, or in PTF_KEY_PASSPHRASE`)
    .addOption(algorithm);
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
