import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const EXAMPLE = join(ROOT, 'docs/examples/redact');
/** MPAI's own files. Tests that need them are skipped only where this is unset. */
export const INTEROP = process.env.PTF_INTEROP_DATA;

/** A folder that is removed when the test ends. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'ptf-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A clock that moves only when it is told to. */
export function manualClock(start = Date.parse('2026-09-25T22:00:00Z')) {
  let now = start;
  return Object.assign(() => now, {
    advance(ms) {
      now += ms;
    },
  });
}

/** Starts the built command, without any PTF_ setting of whoever runs the tests. */
export function spawnPtf(args, { env, cwd, main = join(ROOT, 'dist/cli/main.js') } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PTF_'));
  const child = spawn(process.execPath, [main, ...args], {
    cwd,
    // Node would parse the machine's extra certificates at every start.
    env: { ...Object.fromEntries(inherited), NODE_EXTRA_CA_CERTS: undefined, ...env },
  });
  const output = { stdout: [], stderr: [] };
  for (const name of Object.keys(output)) child[name].on('data', (chunk) => output[name].push(chunk));
  const ended = new Promise((resolve) => {
    child.on('close', (status, signal) => {
      const [stdout, stderr] = Object.values(output).map((chunks) => Buffer.concat(chunks).toString());
      resolve({ status, signal, stdout, stderr });
    });
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  return { child, ended, logged: () => Buffer.concat(output.stderr).toString() };
}

/** Runs the built command to its end. */
export function ptf(args, { input = '', ...options } = {}) {
  const { child, ended } = spawnPtf(args, options);
  child.stdin.on('error', () => {}).end(input);
  return ended;
}

/** Starts `ptf serve` on a free loopback port, and waits until it listens. */
export async function servePtf(args, options) {
  const { child, ended, logged } = spawnPtf(['serve', '--port', '0', ...args], options);
  const url = await new Promise((resolve, reject) => {
    child.stdout.once('data', (line) => resolve(/^listening on (\S+)\n$/.exec(line)?.[1]));
    ended.then(({ stderr }) => reject(new Error(`ptf serve ended: ${stderr}`)));
  });
  return { url, child, ended, logged };
}

/** The whole audit log, once its chain has been checked. */
export async function auditRecords(authority) {
  const records = [];
  for await (const record of authority.audit.records()) records.push(record);
  return records;
}
