import type { Command } from 'commander';
import { TrustError } from '../errors.js';
import type { StoreLimits } from '../store/limits.js';
import type { StoreOptions } from '../store/store.js';
import { integer, repeated } from './options.js';

export interface StoreFlags {
  readonly storeSource?: readonly string[];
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
    .option(
      '--store-source <name=url>',
      'an https, git+https or git+file address to fetch packages from (repeatable)',
      repeated,
    );
}

export function storeOptionsOf(flags: StoreFlags): StoreOptions {
  const limits: Partial<StoreLimits> = {
    archiveBytes: flags.maxArchiveBytes,
    unpackedBytes: flags.maxUnpackedBytes,
    archiveEntries: flags.maxArchiveEntries,
    storeBytes: flags.maxStoreBytes,
    storeVersions: flags.maxStoreVersions,
  };
  const sources = new Map<string, string>();
  for (const pair of flags.storeSource ?? []) {
    const [, name, url] = /^([^=]+)=(.+)$/s.exec(pair) ?? [];
    if (!name || !url || sources.has(name))
      throw new TrustError('InvalidSetting', '--store-source takes NAME=URL, and each name once');
    sources.set(name, url);
  }
  return { limits, sources: Object.fromEntries(sources) };
}
