import type { Command } from 'commander';
import type { PackageInfo, Publisher } from '../generated/types.js';
import type { Store } from '../store/store.js';
import { addExamples } from './help.js';
import { readArgument, readTextArgument } from './input.js';
import { addLimitOptions } from './limit-options.js';
import { CALLER, type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { jsonOption } from './options.js';
import { report } from './output.js';
import type { PackFlags } from './pack.js';
import { withProgress } from './progress.js';
import { addArchiveOptions, addStoreOptions, type StoreFlags, storeOptionsOf } from './store-options.js';
import { repeated } from './values.js';

type Flags = StoreFlags & DataFlags;

export function addStoreCommands(program: Command): void {
  const pack = program
    .command('pack <folder>')
    .description('build and sign a package from a folder that holds one workflow')
    .requiredOption('--key <file>', "the publisher's private key; PTF_KEY_PASSPHRASE opens an encrypted one")
    .option('--name <name>', "the package's name (default: the workflow's)")
    .option('--version <version>', 'its version (default: 1.0.0)')
    .option('--out <file>', 'the archive to write, or - (default: NAME-VERSION.tar.gz)')
    .option('--manifest-only', 'write only the signed manifest, into the folder, for git or another archiver')
    .addOption(jsonOption())
    .action(async (folder: string, flags: PackFlags) =>
      (await import('./pack.js')).packFolder(folder, flags),
    );
  addLimitOptions(addArchiveOptions(pack), 'object-bytes', 'list-bytes');

  const store = program.command('store').description('manage packages and their publishers');
  addLimitOptions(
    addStoreOptions(dataCommand(store, 'add <archive>', 'admit a package')),
    'object-bytes',
    'list-bytes',
  )
    .option('--from <name>', 'take <archive> as a path, or a git branch or tag, at this --store-source')
    .action(async (item: string, flags: Flags & { from?: string }) => {
      const origin = flags.from === undefined ? { file: item } : { source: flags.from, item };
      const info = await withStore(flags, (opened) => {
        if (origin.file === '-') {
          const archive = readArgument(item, opened.limits.archiveBytes);
          return withProgress('admitting the package', () => opened.admit(archive, CALLER));
        }
        return withProgress(`${origin.source ? 'fetching' : 'admitting'} ${item}`, () =>
          opened.fetch(origin, CALLER),
        );
      });
      report(flags.json, info, [packageLine(info)]);
    });
  dataCommand(store, 'list', 'list the packages and the trusted publishers').action(async (flags: Flags) => {
    const all = await withStore(flags, async (opened) => ({
      packages: await opened.list(),
      publishers: await opened.publishers.list(),
    }));
    report(flags.json, all, [...all.packages.map(packageLine), ...all.publishers.map(publisherLine)]);
  });
  dataCommand(store, 'remove <name@version>', 'remove a version, which stays taken').action(
    async (reference: string, flags: Flags) => {
      await withStore(flags, (opened) => opened.remove(reference, CALLER));
      report(flags.json, {}, [`${reference} is gone`]);
    },
  );
  dataCommand(store, 'trust <publisher> <public-key>', "trust a publisher's key, given as a file")
    .option('--name <pattern>', 'only for this package name, which may end in * (repeatable)', repeated)
    .action(async (id: string, file: string, flags: Flags & { name?: string[] }) => {
      const body = { publicKey: readTextArgument(file), names: flags.name };
      const publisher = await withStore(flags, ({ publishers }) => publishers.trust(id, body, CALLER));
      report(flags.json, publisher, [publisherLine(publisher)]);
    });
  dataCommand(
    store,
    'distrust <publisher>',
    'distrust a publisher, so that its packages no longer start',
  ).action(async (id: string, flags: Flags) => {
    await withStore(flags, ({ publishers }) => publishers.distrust(id, CALLER));
    report(flags.json, {}, [`${id} is no longer trusted`]);
  });
  addExamples(program, [
    'ptf pack redact --key acme.key --version 1.0.0',
    'ptf store add redact-1.0.0.tar.gz',
    'ptf store list',
    'ptf store remove redact@1.0.0',
    "ptf store trust acme acme.pub --name 'redact*'",
    'ptf store distrust acme',
  ]);
}

async function withStore<T>(flags: Flags, work: (store: Store) => Promise<T>): Promise<T> {
  const options = storeOptionsOf(flags);
  const { Store } = await import('../store/store.js');
  return withExistingAuthority(flags, (authority) => work(new Store(authority, options)));
}

function packageLine({ name, version, workflow, publisher, admittedAt }: PackageInfo): string {
  return `${name}@${version}  workflow ${workflow}  by ${publisher}  admitted ${admittedAt}`;
}

function publisherLine({ id, names, fingerprint }: Publisher): string {
  return `publisher ${id}  for ${names.join(' ')}  key ${fingerprint}`;
}
