import { existsSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { MODULE_FOLDER as MODULE } from '../aim/file-watch.js';
import { TrustError } from '../errors.js';
import { type Confinement, FILTER_DESCRIPTOR, INFO_DESCRIPTOR } from './confinement.js';
import type { Code } from './measure.js';
import { contains, findTool } from './paths.js';
import { DEFAULT_STORAGE_BYTES } from './resources.js';
import { BOOT, PACKAGE_ROOT, sdkParts } from './sdk.js';
import { systemCallFilter, type Withheld } from './system-calls.js';

export const RUNTIME = '/runtime';
export const NODE = `${RUNTIME}/node`;
export const PACKAGES = '/node_modules';

const PROGRAMS = ['/bin', '/usr/bin', '/usr/libexec', '/usr/local/bin'];
/** What it takes to start a program or a script. */
const STARTERS = ['/bin/sh', '/usr/bin/env'];
/** Not the whole of /usr, since applications and their data are often kept in /usr/src or /usr/local. */
const SYSTEM = [
  ...['/lib', '/lib64', '/usr/lib', '/usr/lib64', '/usr/local/lib'],
  ...['/usr/share/zoneinfo', '/usr/share/nodejs'],
  ...['/etc/alternatives', '/etc/ld.so.cache'],
];
const NETWORK = [
  '/etc/hosts',
  '/etc/resolv.conf',
  '/etc/nsswitch.conf',
  '/etc/ssl/certs',
  '/usr/share/ca-certificates',
];
/** The root of this package lies in one of these if it was installed globally. */
const GLOBAL_PACKAGES = ['/lib/node_modules', '/usr/lib/node_modules', '/usr/local/lib/node_modules'];

const ISOLATION = [
  ...['--unshare-all', '--unshare-user', '--disable-userns', '--cap-drop', 'ALL', '--die-with-parent'],
  ...['--uid', '65534', '--gid', '65534', '--hostname', 'module'],
  ...['--clearenv', '--setenv', 'PATH', '/runtime:/usr/local/bin:/usr/bin:/bin'],
];

/** The places that a sandbox fills itself, or must never be given. */
export const RESERVED_PATHS: readonly string[] = [
  ...[...PROGRAMS, ...SYSTEM, ...NETWORK],
  ...[MODULE, RUNTIME, PACKAGES, '/proc', '/sys', '/dev'],
];

export interface Mount {
  readonly from: string;
  readonly to: string;
}

/** What a program that is no module of ours may reach. */
export interface Reach {
  /** Read-only, besides the system's libraries and Node. */
  readonly mounts: readonly Mount[];
  /** Files and folders of this machine, each at its own path. */
  readonly shared: readonly string[];
  readonly writesShared: boolean;
  readonly systemPrograms: boolean;
  readonly network: boolean;
  readonly withheld: Withheld;
}

/**
 * The caller must start the command in a new session. With `--new-session` the sandbox's first process
 * would leave the caller's group, and could outlive a kill that came while it was setting up.
 */
export function underBubblewrap(
  { folder, entry, kind }: Code,
  network: boolean,
  storageBytes = DEFAULT_STORAGE_BYTES,
): Confinement {
  const mounts = [
    ...systemMounts(network),
    ...sdkParts().map(({ name, path }) => ({ from: path, to: join(PACKAGES, name) })),
    { from: folder, to: MODULE },
  ];
  // A module that is part of this package must find the rest of it.
  const file = contains(join(PACKAGE_ROOT, 'dist'), entry)
    ? join(PACKAGES, 'mpai-ptf', relative(PACKAGE_ROOT, entry))
    : join(MODULE, relative(folder, entry));
  const command = [
    ...enclose(mounts, storageBytes, FILTER_DESCRIPTOR),
    ...networkOptions(network),
    ...mask(join(folder, '.git'), join(MODULE, '.git')),
    ...['--chdir', MODULE, '--'],
    ...(kind === 'node' ? [NODE, join(PACKAGES, 'mpai-ptf', BOOT), file] : [file]),
  ];
  return {
    command,
    visible: mounts.map(({ from }) => from),
    filter: systemCallFilter(),
    ownNetwork: !network,
  };
}

/** The same for any command, whose own files are in `folder`. */
export function withinReach(
  folder: string,
  command: readonly string[],
  { shared, writesShared, systemPrograms, network, withheld, ...reach }: Reach,
  storageBytes = DEFAULT_STORAGE_BYTES,
): Confinement {
  const mounts = [
    ...systemMounts(network, systemPrograms ? PROGRAMS : STARTERS),
    ...reach.mounts,
    { from: folder, to: MODULE },
  ];
  const binds = shared.flatMap((path) => [writesShared ? '--bind' : '--ro-bind', path, path]);
  return {
    command: [
      ...enclose(mounts, storageBytes, FILTER_DESCRIPTOR, binds),
      ...networkOptions(network),
      ...['--chdir', MODULE, '--', ...command],
    ],
    visible: [...mounts.map(({ from }) => from), ...shared],
    filter: systemCallFilter(withheld),
    ownNetwork: !network,
  };
}

function networkOptions(network: boolean): string[] {
  return network ? ['--share-net'] : ['--info-fd', String(INFO_DESCRIPTOR)];
}

/** A command that succeeds only where all of this works. It reads the filter from standard input. */
export function bubblewrapProbe(): string[] {
  return [...enclose(systemMounts(false), DEFAULT_STORAGE_BYTES, 0), '--', NODE, '--version'];
}

function systemMounts(network: boolean, programs = PROGRAMS): Mount[] {
  const paths = [...programs, ...SYSTEM, ...(network ? NETWORK : [])].filter((path) => existsSync(path));
  return [...paths.map((path) => ({ from: path, to: path })), { from: process.execPath, to: NODE }];
}

/** `binds` come after /tmp has been made, since they may lie below it. */
function enclose(
  mounts: readonly Mount[],
  storageBytes: number,
  filterDescriptor: number,
  binds: readonly string[] = [],
): string[] {
  const bwrap = findTool('bwrap');
  if (!bwrap) throw new TrustError('SandboxUnavailable', 'bwrap is not installed');
  return [
    bwrap,
    ...ISOLATION,
    ...['--seccomp', String(filterDescriptor)],
    ...mounts.flatMap(({ from, to }) => ['--ro-bind', from, to]),
    ...GLOBAL_PACKAGES.flatMap((path) => mask(path, path)),
    ...['--proc', '/proc', '--dev', '/dev'],
    // To the kernel a size of 0 means no limit.
    ...(storageBytes > 0 ? ['--size', String(storageBytes), '--tmpfs', '/tmp'] : ['--dir', '/tmp']),
    ...binds,
    ...['/proc', '/dev', '/'].flatMap((path) => ['--remount-ro', path]),
  ];
}

/** Puts an empty folder where the folder `from` would appear. */
function mask(from: string, to: string): string[] {
  return statSync(from, { throwIfNoEntry: false })?.isDirectory() ? ['--tmpfs', to, '--remount-ro', to] : [];
}
