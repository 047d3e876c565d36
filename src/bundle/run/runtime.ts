import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { MINUTE } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import { type Mount, NODE, RUNTIME } from '../../sandbox/bubblewrap.js';
import { findTool } from '../../sandbox/paths.js';
import type { Manifest } from '../manifest.js';
import { satisfies } from './ranges.js';

/** A program of this machine that runs a bundle's code. */
export interface Runtime {
  readonly kind: 'node' | 'python' | 'other';
  readonly file: string;
  /** The same, as the sandbox shows it. */
  readonly inside: string;
  readonly mounts: readonly Mount[];
}

/** @throws TrustError `NoImplementation`, naming what this machine lacks. */
export function findRuntime(command: string, { runtimes }: Manifest['compatibility']): Runtime {
  const name = basename(command);
  if (name === 'node' || name === 'npx') checkVersion('Node', process.versions.node, runtimes.node);
  if (name === 'node') return { kind: 'node', file: process.execPath, inside: NODE, mounts: [] };
  const found = /^\w[\w.+-]*$/.test(name) && findTool(name === 'python' ? 'python3' : name);
  if (!found) lacks(`it needs ${quote(name)}, which is not in /usr/bin or /usr/local/bin`);
  const file = realpathSync(found);
  // A command of an npm package, such as npx, needs the rest of it.
  const [, home, entry] = /^(.*\/node_modules\/(?:@[^/]+\/)?[^/]+)\/(.+)$/.exec(file) ?? [];
  if (home && entry) {
    const to = join(RUNTIME, 'package');
    return { kind: 'other', file, inside: join(to, entry), mounts: [{ from: home, to }] };
  }
  const kind = /^python[\d.]*$/.test(name) ? 'python' : 'other';
  if (kind === 'python' && runtimes.python) checkVersion('Python', pythonVersion(file), runtimes.python);
  return { kind, file, inside: file, mounts: [file, join(RUNTIME, name)].map((to) => ({ from: file, to })) };
}

export function checkPlatform({ platforms }: Manifest['compatibility']): void {
  if (platforms?.length && !platforms.some((platform) => platform === process.platform))
    lacks(`it runs on ${platforms.join(' and ')}, and this machine is ${process.platform}`);
}

function pythonVersion(file: string): string {
  const { stdout } = spawnSync(file, ['--version'], { env: {}, encoding: 'utf8', timeout: MINUTE });
  return /\d+\.\d+\.\d+/.exec(stdout ?? '')?.[0] ?? lacks(`${quote(file)} does not tell its version`);
}

function checkVersion(runtime: string, version: string, range = '*'): void {
  const fits = satisfies(version, range);
  if (fits === undefined)
    throw new TrustError('MalformedMetadata', `the range ${quote(range)} for ${runtime} cannot be read`);
  if (!fits) lacks(`it needs ${runtime} ${quote(range)}, and this machine has ${version}`);
}

function lacks(what: string): never {
  throw new TrustError('NoImplementation', what);
}
