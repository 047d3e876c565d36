import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { printable, TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import { killGroup } from '../sandbox/process-group.js';
import type { StoreLimits } from './limits.js';
import { withScratch } from './scratch.js';

const WATCH_MS = 100;
const LONGEST_COMPLAINT = 300;
const SETTINGS = [
  `core.hooksPath=${devNull}`,
  'http.followRedirects=false',
  'fetch.fsckObjects=true',
  // What arrives then stays in one folder, where it can be measured.
  'fetch.unpackLimit=1',
  'maintenance.auto=false',
].flatMap((setting) => ['-c', setting]);
/** Overrides the repository's own attributes, so that files come out as they were committed. */
const ATTRIBUTES = '* -export-ignore -export-subst -text -eol -ident -filter -working-tree-encoding\n';

/** The files of one branch, tag or commit, as a tar. Nothing is checked out, and no submodule is fetched. */
export function exportTree(
  url: string,
  ca: string | undefined,
  ref: string,
  limits: StoreLimits,
): Promise<Buffer> {
  return withScratch(async (folder) => {
    const caFile = join(folder, 'ca.pem');
    // Neither this machine's git settings nor the service's secrets reach git.
    const env = {
      PATH: process.env.PATH,
      GIT_DIR: folder,
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_CONFIG_GLOBAL: devNull,
      GIT_ALLOW_PROTOCOL: 'https:file',
      GIT_TERMINAL_PROMPT: '0',
      ...(ca && { GIT_SSL_CAINFO: caFile }),
    };
    const git = (...args: string[]): Promise<Buffer> => run(args, folder, env, limits);
    await git('init', '--quiet', '--bare', '--template=');
    await mkdir(join(folder, 'info'));
    await writeFile(join(folder, 'info', 'attributes'), ATTRIBUTES);
    if (ca) await writeFile(caFile, ca);
    await git('fetch', '--quiet', '--depth=1', '--no-tags', '--no-recurse-submodules', '--', url, ref);
    return git('archive', '--format=tar', 'FETCH_HEAD');
  });
}

async function run(
  args: string[],
  folder: string,
  env: NodeJS.ProcessEnv,
  limits: StoreLimits,
): Promise<Buffer> {
  const child = spawn('git', [...SETTINGS, ...args], {
    cwd: folder,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const deadline = performance.now() + limits.fetchMs;
  const output: Buffer[] = [];
  let outputBytes = 0;
  let complaint = '';
  let refusal: unknown;

  function checkLimits(): void {
    try {
      checkSize('the repository', Math.max(outputBytes, fetchedBytes(folder)), limits.archiveBytes);
      if (performance.now() > deadline)
        throw new TrustError('Unavailable', `git took longer than the limit of ${limits.fetchMs} ms`);
    } catch (error) {
      refusal ??= error;
      // git does its fetching in helper processes.
      killGroup(child);
    }
  }

  child.stdout.on('data', (bytes: Buffer) => {
    outputBytes += bytes.length;
    if (outputBytes > limits.archiveBytes) checkLimits();
    else output.push(bytes);
  });
  child.stderr.on('data', (bytes: Buffer) => {
    complaint = `${complaint}${bytes}`.slice(0, LONGEST_COMPLAINT);
  });
  const watch = setInterval(checkLimits, WATCH_MS);
  const [status] = await once(child, 'close')
    .catch((cause: unknown) => {
      throw new TrustError('Unavailable', 'git could not be started; is it installed?', { cause });
    })
    .finally(() => clearInterval(watch));
  if (refusal) throw refusal;
  if (status !== 0)
    throw new TrustError('Unavailable', `git ${args[0]} failed: ${printable(complaint.trim())}`);
  return Buffer.concat(output);
}

function fetchedBytes(folder: string): number {
  const packs = join(folder, 'objects', 'pack');
  if (!statSync(packs, { throwIfNoEntry: false })) return 0;
  const sizeOf = (name: string): number => statSync(join(packs, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(packs).reduce((sum, name) => sum + sizeOf(name), 0);
}
