import { existsSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { MODULE_FOLDER as MODULE } from '../aim/file-watch.js';
import { TrustError } from '../errors.js';
import { type Confinement, FILTER_DESCRIPTOR, INFO_DESCRIPTOR } from './confinement.js';
import type { MeasuredCode } from './measure.js';
import { findTool } from './paths.js';
import { BOOT, sdkParts } from './sdk.js';
import { systemCallFilter } from './system-calls.js';

const NODE = '/runtime/node';
const PACKAGES = '/node_modules';
const DEFAULT_STORAGE_BYTES = 64 * 1024 ** 2;

/** Not the whole of /usr, since applications and their data are often kept in /usr/src or /usr/local. */
const SYSTEM = [
  ...['/bin', '/lib', '/lib64', '/usr/bin', '/usr/lib', '/usr/lib64', '/usr/libexec'],
  ...['/usr/local/bin', '/usr/local/lib', '/usr/share/zoneinfo', '/usr/share/nodejs'],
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

interface Mount {
  readonly from: string;
  readonly to: string;
}

/**
 * The caller must start the command in a new session. With `--new-session` the sandbox's first process
 * would leave the caller's group, and could outlive a kill that came while it was setting up.
 */
export function underBubblewrap(
  { folder, entry, kind }: MeasuredCode,
  network: boolean,
  storageBytes = DEFAULT_STORAGE_BYTES,
): Confinement {
  const mounts = [
    ...systemMounts(network),
    ...sdkParts().map(({ name, path }) => ({ from: path, to: join(PACKAGES, name) })),
    { from: folder, to: MODULE },
  ];
  const file = join(MODULE, relative(folder, entry));
  const command = [
    ...enclose(mounts, storageBytes, FILTER_DESCRIPTOR),
    ...(network ? ['--share-net'] : ['--info-fd', String(INFO_DESCRIPTOR)]),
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

/** A command that succeeds only where all of this works. It reads the filter from standard input. */
export function bubblewrapProbe(): string[] {
  return [...enclose(systemMounts(false), DEFAULT_STORAGE_BYTES, 0), '--', NODE, '--version'];
}

function systemMounts(network: boolean): Mount[] {
  const paths = [...SYSTEM, ...(network ? NETWORK : [])].filter((path) => existsSync(path));
  return [...paths.map((path) => ({ from: path, to: path })), { from: process.execPath, to: NODE }];
}

function enclose(mounts: readonly Mount[], storageBytes: number, filterDescriptor: number): string[] {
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
    ...['/proc', '/dev', '/'].flatMap((path) => ['--remount-ro', path]),
  ];
}

/** Puts an empty folder where the folder `from` would appear. */
function mask(from: string, to: string): string[] {
  return statSync(from, { throwIfNoEntry: false })?.isDirectory() ? ['--tmpfs', to, '--remount-ro', to] : [];
}
