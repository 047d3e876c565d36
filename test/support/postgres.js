import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';

const run = promisify(execFile);
const INSTALLED = '/usr/lib/postgresql';

/** It needs percent-encoding in a URL. Tests look for it in logs and errors. */
export const PASSWORD = 'hunter2/@#';
export const PASSPHRASE = 'the passphrase of the replicas';

/**
 * Starts a throw-away server of Debian's PostgreSQL on loopback. The caller must `remove` it. Its defaults are
 * the unhelpful ones: commits that do not wait for the disk, and a collation that is not byte order.
 */
export async function startPostgres() {
  const [version] = readdirSync(INSTALLED).sort((a, b) => b - a);
  const program = (name) => join(INSTALLED, version, 'bin', name);
  const folder = mkdtempSync(join(tmpdir(), 'ptf-postgres-'));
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
    fsync: 'off',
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
    await vi.waitFor(() => query(urlOf('postgres'), 'select 1'), { timeout: 60_000, interval: 50 });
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

/** One server for all the tests of a file. The object is filled before the first. */
export function usePostgres() {
  const postgres = {};
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.remove?.());
  return postgres;
}

/** The network between one client and a database. `url` leads through it. */
export async function networkTo(database) {
  const url = new URL(database);
  const { port } = url;
  const sockets = new Set();
  const network = {
    /** Connections are taken and stay open, but no byte gets through. */
    silent: false,
    /** New connections are closed at once. */
    refusing: false,
    /** Gets each chunk that the client sends. If it returns true, the chunk arrives, and the answer is lost. */
    cutAfter: () => false,
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    if (network.refusing) return near.destroy();
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    }
    near.on('close', () => far.end());
    far.on('close', () => near.end());
    far.on('data', (chunk) => network.silent || near.write(chunk));
    near.on('data', (chunk) => {
      if (!network.silent) far.write(chunk);
      if (network.cutAfter(chunk)) near.destroy();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    network.cutAll();
    server.close();
  });
  url.port = server.address().port;
  return Object.assign(network, { url: url.href });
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

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await promisify(server.close).call(server);
  return port;
}

/** PostgreSQL refuses to run as root. */
async function unprivileged() {
  if (process.getuid() !== 0) return {};
  const id = async (flag) => Number((await run('id', [flag, 'nobody'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}
