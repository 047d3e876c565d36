import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, vi } from 'vitest';
import { launch } from '../../src/sandbox/launch.js';
import { measure } from '../../src/sandbox/measure.js';
import { folderOf } from '../metadata/files.js';

export const MB = 1024 ** 2;
export const OPTIONS = { network: false, allowance: {}, showOutput: false, hidden: [] };

export const refusal = (code, message = '') =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 10 });

export const offer = (
  binaryName,
  architecture = 'Any',
  operatingSystem = 'Any',
  destination = undefined,
) => ({
  binaryName,
  architecture,
  operatingSystem,
  destination,
});

/** A module's folder, beside a stand-in data folder. Its entry is the first of `files`. */
export function writeModule(files) {
  const inside = Object.entries(files).map(([name, text]) => [`module/${name}`, text]);
  const root = realpathSync(folderOf({ ...Object.fromEntries(inside), 'data/key': 'secret' }));
  const folder = join(root, 'module');
  const [entry] = Object.keys(files);
  chmodSync(join(folder, entry), 0o755);
  const module = { name: 'A', file: join(folder, 'aim.json'), implementations: [offer(entry)] };
  return { root, folder, data: join(root, 'data'), module };
}

/** A module that runs `body` as it loads, and never joins a run. `say(value)` reaches the test. */
export const script = (body) => `
  import * as fs from 'node:fs';
  const say = (value) => fs.writeSync(3, JSON.stringify(value) + '\\n');
  ${body};
  await new Promise(() => setInterval(() => {}, 1000));`;

export async function start(module, options) {
  const connection = launch(await measure(module), { ...OPTIONS, ...options });
  onTestFinished(() => connection.kill());
  const lines = createInterface(connection.stream)[Symbol.asyncIterator]();
  async function hear() {
    const { value, done } = await lines.next();
    if (done) throw await connection.kill();
    // The SDK's report of a refused file may come ahead of it.
    return JSON.parse(value.replace(/^.{12}\{"Type":"violation"\}/s, ''));
  }
  return { ...connection, hear };
}

export const startScript = (body, options, files = {}) =>
  start(writeModule({ 'index.js': script(body), ...files }).module, options);

/** What an expression gives inside a module, or the code of its error. */
export async function attempt(expression, options, files) {
  const body = `try { say((await (${expression})) ?? 'done') } catch (error) { say(error.code ?? error.message) }`;
  return (await startScript(body, options, files)).hear();
}

/** How a module ends when it is left alone. */
export async function endOf({ stream, kill }) {
  if (!stream.closed) await once(stream, 'close');
  return kill();
}

function procFile(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

export function descendantsOf(pid) {
  const children = readdirSync(`/proc/${pid}/task`).flatMap(
    (thread) => procFile(pid, `task/${thread}/children`).match(/\d+/g) ?? [],
  );
  return children.flatMap((child) => [child, ...descendantsOf(child)]);
}

/** An orphan that has ended stays a zombie where nothing reaps it. */
export const isAlive = (pid) => /\) [^ZX] /.test(procFile(pid, 'stat'));
