import type { Command, Option } from 'commander';
import { TrustError } from '../errors.js';
import type { StoreLimits } from '../store/limits.js';
import type { Sources } from '../store/sources.js';
import type { StoreOptions } from '../store/store.js';
import { readTextArgument, setting } from './input.js';
import { type LimitFlags, limitOption, limitsOf } from './limit-options.js';
import { settingOption } from './settings.js';
import { integer, repeated, size } from './values.js';

export interface StoreFlags extends LimitFlags {
  readonly storeSource?: readonly string[];
  readonly storeLogin?: readonly string[];
  readonly storeCa?: readonly string[];
  readonly maxAdmissions?: number;
  readonly maxArchiveBytes?: number;
  readonly maxUnpackedBytes?: number;
  readonly maxArchiveEntries?: number;
  readonly maxStoreBytes?: number;
  readonly maxStoreVersions?: number;
}

const count = integer(1, Number.MAX_SAFE_INTEGER);

export function addArchiveOptions(command: Command): Command {
  return command
    .addOption(limitOption('--max-archive-bytes <size>', 'of one archive (default: 512MiB)', size(2 ** 31)))
    .addOption(limitOption('--max-unpacked-bytes <size>', 'of one archive, unpacked (default: 2GiB)', size()))
    .addOption(limitOption('--max-archive-entries <n>', 'entries of one archive (default: 200000)', count));
}

export function addStoreOptions(command: Command): Command {
  const source = (flags: string, description: string): Option =>
    settingOption(flags, `${description} (repeatable)`, repeated).helpGroup('Sources of packages:');
  command
    .addOption(source('--store-source <name=url>', 'an https, git+https or git+file address to fetch from'))
    .addOption(source('--store-login <name=file>', "a file with a source's USER:PASSWORD or bearer token"))
    .addOption(source('--store-ca <name=file>', 'the root certificates to trust for a source'));
  return addArchiveOptions(command)
    .addOption(limitOption('--max-store-bytes <size>', 'of all packages together (default: 16GiB)', size()))
    .addOption(limitOption('--max-store-versions <n>', 'versions ever admitted (default: 10000)', count))
    .addOption(limitOption('--max-admissions <n>', 'packages being admitted at once (default: 4)', count));
}

export function storeOptionsOf(flags: StoreFlags): StoreOptions {
  const limits: Partial<StoreLimits> = {
    ...limitsOf(flags),
    archiveBytes: flags.maxArchiveBytes,
    unpackedBytes: flags.maxUnpackedBytes,
    archiveEntries: flags.maxArchiveEntries,
    storeBytes: flags.maxStoreBytes,
    storeVersions: flags.maxStoreVersions,
    admissions: flags.maxAdmissions,
  };
  return { limits, sources: sourcesOf(flags) };
}

function sourcesOf({ storeSource, storeLogin, storeCa }: StoreFlags): Sources {
  const urls = byName('--store-source', 'URL', storeSource);
  const logins = byName('--store-login', 'FILE', storeLogin);
  const roots = byName('--store-ca', 'FILE', storeCa);
  // The name is not shown: it may be part of a password that was typed here.
  if (![...logins.keys(), ...roots.keys()].every((name) => urls.has(name)))
    throw new TrustError('InvalidSetting', '--store-login and --store-ca take the NAME of a --store-source');
  if ([...logins.values()].includes('-'))
    throw new TrustError('InvalidSetting', '--store-login is read anew for each fetch, so it takes a file');
  return Object.fromEntries(
    [...urls].map(([name, url]) => {
      const caFile = roots.get(name);
      const ca = caFile && setting('--store-ca', () => readTextArgument(caFile));
      return [name, { url, ca, loginFile: logins.get(name) }];
    }),
  );
}

function byName(flag: string, what: string, pairs: readonly string[] = []): Map<string, string> {
  const values = new Map<string, string>();
  for (const pair of pairs) {
    const [, name, value] = /^([^=]+)=(.+)$/s.exec(pair) ?? [];
    if (!name || !value || values.has(name))
      throw new TrustError('InvalidSetting', `${flag} takes NAME=${what}, and each name once`);
    values.set(name, value);
  }
  return values;
}
