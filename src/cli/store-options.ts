import type { Command } from 'commander';
import { TrustError } from '../errors.js';
import type { StoreLimits } from '../store/limits.js';
import type { Sources } from '../store/sources.js';
import type { StoreOptions } from '../store/store.js';
import { integer, readTextArgument, repeated, setting } from './options.js';

export interface StoreFlags {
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
    .option('--max-archive-bytes <n>', 'the size limit of one archive', integer(1, 2 ** 31))
    .option('--max-unpacked-bytes <n>', 'the size limit of one archive, unpacked', count)
    .option('--max-archive-entries <n>', 'the limit on the entries of one archive', count);
}

export function addStoreOptions(command: Command): Command {
  return addArchiveOptions(command)
    .option('--max-store-bytes <n>', 'the size limit of all packages together', count)
    .option('--max-store-versions <n>', 'the limit on versions ever admitted', count)
    .option('--max-admissions <n>', 'the limit on packages being admitted at once', count)
    .option(
      '--store-source <name=url>',
      'an https, git+https or git+file address to fetch packages from (repeatable)',
      repeated,
    )
    .option(
      '--store-login <name=file>',
      "a file with a source's USER:PASSWORD or bearer token (repeatable)",
      repeated,
    )
    .option('--store-ca <name=file>', 'the root certificates to trust for a source (repeatable)', repeated);
}

export function storeOptionsOf(flags: StoreFlags): StoreOptions {
  const limits: Partial<StoreLimits> = {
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
