// Apart from vitest, so that the benchmarks can use it too.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePort } from './ports.js';

const run = promisify(execFile);
export const INSTALLED = '/usr/lib/postgresql';

/** It needs percent-encoding in a URL. Tests look for it in logs and errors. */
export const PASSWORD = 'hunter2/@#';

/**
 * Starts a throw-away server of Debian's PostgreSQL on loopback. The caller must `remove` it. Its defaults are
 * the unhelpful ones: commits that do not wait for the disk, and a collation that is not byte order. Only a
 * `durable` one ever syncs.
 */
export async function startPostgres({ parent = tmpdir(), durable = false } = {}) {
  const [version] = readdirSync(INSTALLED).sort((a, b) => b - a);
  const program = (name) => join(INSTALLED, version, 'bin', name);
  const folder = mkdtempSync(join(parent, 'ptf-postgres-'));
  const cluster = join(folder, 'cluster');
  const as = { cwd: folder, env: { LC_ALL: 'C' }, ...(await unprivileged()) };
  if (as.uid) chownSync(folder, as.uid, as.gid);
  writeFileSync(join(folder, 'password'), PASSWORD, { mode: 0o644 });
  const collation = version >= 15 ? ['--locale-provider=icu', '--icu-locale=en'] : [];
  const access = ['--username=ptf', '--pwfile=password', '--auth=scram-sha-256'];
  await run(program('initdb'), ['-D', cluster, '--no-sync', '--encoding=UTF8', ...access, ...collation], as);

  const port = await freePort();
  const urlOf = (name) => `postgres://ptf:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${name}`;
  const settings = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    synchronous_commit: 'off',
    // Tests crash the server, never the machine.
    fsync: durable ? 'on' : 'off',
  };
  let server;
  let databases = 0;

  /** `files` go into the cluster's folder, and `more` settings hold until it stops. */
  async function start({ files = {}, ...more } = {}) {
    for (const [name, content] of Object.entries(files)) {
      writeFileSync(join(cluster, name), content, { mode: 0o600 });
      if (as.uid) chownSync(join(cluster, name), as.uid, as.gid);
    }
    const flags = Object.entries({ ...settings, ...more }).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(program('postgres'), ['-D', cluster, ...flags], { ...as, stdio: 'ignore' });
    server = { child, ended: once(child, 'exit') };
    for (const end = performance.now() + 60_000; ; await setTimeout(50)) {
      try {
        return void (await query(urlOf('postgres'), 'select 1'));
      } catch (error) {
        if (performance.now() > end) throw error;
      }
    }
  }

  /** A crash skips the checkpoint, so the next start recovers from the log. */
  async function stop({ crash = false } = {}) {
    server.child.kill(crash ? 'SIGQUIT' : 'SIGINT');
    await server.ended;
  }

  await start();
  return {
    port,
    start,
    stop,
    /** Like `query`, but synchronous, and with ? for each value. */
    querySync(url, text, values = []) {
      const left = [...values];
      const filled = text.replaceAll('?', () => pg.escapeLiteral(String(left.shift())));
      const command = /^select/.test(text) ? `select coalesce(json_agg(t), '[]') from (${filled}) t` : filled;
      const options = { encoding: 'utf8', env: { PGCLIENTENCODING: 'UTF8' } };
      return JSON.parse(execFileSync(program('psql'), ['-qAtX', '-c', command, url], options) || '[]');
    },
    /** Returns the URL of a new, empty database. */
    async createDatabase(options = '') {
      const name = `test${++databases}`;
      await query(urlOf('postgres'), `create database ${name} ${options}`);
      return urlOf(name);
    },
    async remove() {
      await stop({ crash: true });
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** Runs SQL behind the authority's back, and returns the rows. */
export async function query(url, text, ...values) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** PostgreSQL refuses to run as root. */
async function unprivileged() {
  if (process.getuid() !== 0) return {};
  const id = async (flag) => Number((await run('id', [flag, 'nobody'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}
