import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { printable, TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import { guarded, killGroup } from '../sandbox/process-group.js';
import type { StoreLimits } from './limits.js';
import type { Login } from './login.js';
import { withScratch } from './scratch.js';
import type { Remote } from './sources.js';

const WATCH_MS = 100;
const LONGEST_COMPLAINT = 300;
/** Far more than is shown, so that a secret is whole when it is concealed. */
const MOST_HEARD = 65_536;
/** The shell's status for a program that it cannot find. */
const NOT_FOUND = 127;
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
export function exportTree({ url, ca, login }: Remote, ref: string, limits: StoreLimits): Promise<Buffer> {
  return withScratch(async (folder) => {
    const caFile = join(folder, 'ca.pem');
    // Neither this machine's git settings nor the service's secrets reach git.
    const env = {
      PATH: process.env.PATH,
      // Or curl would find the user's .netrc.
      HOME: folder,
      GIT_DIR: folder,
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_CONFIG_GLOBAL: devNull,
      GIT_ALLOW_PROTOCOL: 'https:file',
      GIT_TERMINAL_PROMPT: '0',
      ...(ca && { GIT_SSL_CAINFO: caFile }),
      // Any user can read a process's arguments, but not its environment.
      ...(login && {
        GIT_CONFIG_COUNT: '1',
        GIT_CONFIG_KEY_0: 'http.extraHeader',
        GIT_CONFIG_VALUE_0: `Authorization: ${login.authorization}`,
      }),
    };
    const git = (...args: string[]): Promise<Buffer> => run(args, folder, env, limits, login);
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
  login: Login | undefined,
): Promise<Buffer> {
  const [program = '', ...words] = guarded(['git', ...SETTINGS, ...args]);
  const child = spawn(program, words, {
    cwd: folder,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe', 'ignore', 'pipe'],
  });
  // The guard would wait for this process to end.
  child.once('exit', () => killGroup(child));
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

  child.stdout?.on('data', (bytes: Buffer) => {
    outputBytes += bytes.length;
    if (outputBytes > limits.archiveBytes) checkLimits();
    else output.push(bytes);
  });
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    complaint = `${complaint}${text}`.slice(0, MOST_HEARD);
  });
  const watch = setInterval(checkLimits, WATCH_MS);
  const [status] = await once(child, 'close')
    .catch(() => [NOT_FOUND])
    .finally(() => clearInterval(watch));
  if (refusal) throw refusal;
  if (status === NOT_FOUND) throw new TrustError('Unavailable', 'git could not be started; is it installed?');
  if (status !== 0)
    throw new TrustError('Unavailable', `git ${args[0]} failed: ${explain(complaint, login)}`);
  return Buffer.concat(output);
}

function explain(complaint: string, login: Login | undefined): string {
  // After a 401, git tries to ask for one.
  if (complaint.includes('could not read Username'))
    return login ? 'the source refused the login' : 'the source needs a login';
  return printable((login?.conceal(complaint) ?? complaint).trim().slice(0, LONGEST_COMPLAINT));
}

function fetchedBytes(folder: string): number {
  const packs = join(folder, 'objects', 'pack');
  if (!statSync(packs, { throwIfNoEntry: false })) return 0;
  const sizeOf = (name: string): number => statSync(join(packs, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(packs).reduce((sum, name) => sum + sizeOf(name), 0);
}
