// The processes that the service's rows put under load. Each listens on loopback, and ends with its row.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { INSTALLED, startPostgres } from '../support/postgres-server.js';
import { check } from './measure.js';

const TMPFS = 0x01021994;
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export const HAS_POSTGRES = existsSync(INSTALLED);
/** Node's flags for a server that answers `memory()`. */
export const PROBED = ['--import', new URL('probe.js', import.meta.url).href];

/** Where a sync costs what it should. */
const onDisk = () => (statfsSync(tmpdir()).type === TMPFS ? '/var/tmp' : tmpdir());

export function newFolder(defer) {
  const folder = mkdtempSync(join(onDisk(), 'ptf-bench-'));
  defer(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

async function start(defer, args, env = {}) {
  const stdio = ['ignore', 'pipe', 'pipe', ...(args.includes(PROBED[1]) ? ['ipc'] : [])];
  const child = spawn(process.execPath, args, { env: { PATH: process.env.PATH, ...env }, stdio });
  const ended = once(child, 'exit');
  const stop = () => child.kill() && ended;
  defer(stop);
  let log = '';
  child.stderr.on('data', (text) => (log = `${log}${text}`.slice(-4096)));
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), ended]);
  const url = /^listening on (.+)/.exec(line)?.[1];
  check(url, `the server did not start: ${log}`);
  const memory = async () => child.send('') && (await once(child, 'message'))[0];
  return { url, port: Number(new URL(url).port), pid: child.pid, stop, memory };
}

export const startEcho = (defer, nodeFlags = []) => start(defer, [...nodeFlags, here('echo.js')]);

/** `ptf serve`, with no setting but its place. */
export async function startService(defer, { data = newFolder(defer), database, nodeFlags = [] } = {}) {
  const command = [here('../../dist/cli/main.js'), 'serve', '--port', '0', '--data', data];
  const service = await (database
    ? start(defer, [...nodeFlags, ...command, '--database', database], {
        PTF_PASSPHRASE: crypto.randomUUID(),
      })
    : start(defer, [...nodeFlags, ...command]));
  const token = readFileSync(join(data, 'admin.token'), 'utf8').trim();

  /** For setting up. With a body it is a POST. */
  async function call(path, body) {
    const headers = { authorization: `Bearer ${token}` };
    const request = { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) };
    const response = await fetch(service.url + path, request);
    const answer = await response.json();
    check(response.ok, `${path}: ${answer.detail}`);
    return answer;
  }
  return { ...service, data, token, call };
}

/** The service on a throw-away PostgreSQL that syncs its commits. */
export async function startOnPostgres(defer) {
  const postgres = await startPostgres({ parent: onDisk(), durable: true });
  defer(postgres.remove);
  return startService(defer, { database: await postgres.createDatabase() });
}
