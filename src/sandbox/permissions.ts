import { realpathSync } from 'node:fs';
import { join } from 'node:path';
// Has the compiler copy the file into the build.
import type {} from '../aim/imports.json';
import { quote, TrustError } from '../errors.js';
import type { Confinement } from './confinement.js';
import type { Code } from './measure.js';
import { BOOT, PACKAGE_ROOT, sdkParts } from './sdk.js';

const IMPORTS = 'dist/aim/imports.json';

/** Node's flag for its permission model, which lost its prefix in 22.13. */
export function permissionFlag(known: ReadonlySet<string> = process.allowedNodeEnvironmentFlags): string {
  return known.has('--permission') ? '--permission' : '--experimental-permission';
}

/** Whatever is not allowed here is denied: writing, child processes, workers, addons and WASI. */
export function underPermissions({ folder, entry, kind }: Code, network: boolean): Confinement {
  if (kind !== 'node')
    throw new TrustError('SandboxUnavailable', 'a module that is not JavaScript needs bubblewrap');
  const sdk = sdkParts().flatMap(({ path }) => [path, realpathSync(path)]);
  const visible = [...new Set([folder, ...sdk])];
  const wild = visible.find((path) => path.includes('*'));
  if (wild)
    throw new TrustError('SandboxUnavailable', `Node would read the * in ${quote(wild)} as a wildcard`);
  const command = nodeCommand(entry, [
    permissionFlag(),
    ...visible.map((path) => `--allow-fs-read=${path}`),
    ...(network && process.allowedNodeEnvironmentFlags.has('--allow-net') ? ['--allow-net'] : []),
  ]);
  return { command, visible };
}

export function unconfined({ entry, kind }: Code): Confinement {
  return { command: kind === 'node' ? nodeCommand(entry, []) : [entry], visible: [] };
}

function nodeCommand(entry: string, flags: readonly string[]): string[] {
  const hasPolicies = process.allowedNodeEnvironmentFlags.has('--experimental-policy');
  return [
    process.execPath,
    ...flags,
    // Node 20 has no hook for imports that works without a thread, but its policies can redirect one.
    ...(hasPolicies ? [`--experimental-policy=${join(PACKAGE_ROOT, IMPORTS)}`] : []),
    '--disable-warning=ExperimentalWarning',
    join(PACKAGE_ROOT, BOOT),
    entry,
  ];
}
