import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import redact from '../../docs/examples/redact/redact/index.js';
import report from '../../docs/examples/redact/report/index.js';
import split from '../../docs/examples/redact/split/index.js';
import { exchange } from '../../src/cli/run.js';
import { Authority, Controller, loadWorkflow } from '../../src/controller/index.js';
import { meddle } from '../../src/controller/wiretap.js';
import { folderOf, named } from '../metadata/files.js';
import { auditRecords, EXAMPLE, tempFolder } from './index.js';

export const OPERATOR = { actor: 'operator' };
export const SAMPLE_FILE = join(EXAMPLE, 'sample.txt');
export const SAMPLE = readFileSync(SAMPLE_FILE, 'utf8');

export const refusal = (code, message = '') =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
export const range = (length) => Array.from({ length }, (_, index) => index);
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 10 });

/** The outputs of the example's three functions, without a Controller. */
export const redactDirectly = (Text) => Array.from(split({ Text }), (part) => report(redact(part))).at(-1);

/** A port is its type, or an object with the members of its metadata. `members` are further ones of the AIM. */
function metadata(name, { inputs = {}, outputs = {}, members }, ...composite) {
  const aim = { ...named(name, inputs, outputs, ...composite), ...members };
  for (const port of aim.Ports)
    if (typeof port.RecordType === 'object') Object.assign(port, { RecordType: undefined }, port.RecordType);
  return aim;
}

/**
 * Writes a workflow to disk. A module's `code` is its function, or the text of its file. It may call
 * `note(value)`, which reaches the test without crossing the Controller, and `startHelper()`.
 */
export function writeWorkflow({ name = 'Top', modules, lines, ...boundary }) {
  const log = join(tempFolder(), 'notes');
  const prelude = (module) => `
    import { spawn } from 'node:child_process';
    import { appendFileSync, writeSync } from 'node:fs';
    const record = (entry) => appendFileSync(${JSON.stringify(log)}, JSON.stringify(entry) + '\\n');
    const note = (value) => record({ module: '${module}', value });
    const startHelper = () => record({ pid: spawn('/bin/sleep', ['300'], { stdio: 'ignore' }).pid });
    record({ pid: process.pid });
  `;
  const subAims = Object.fromEntries(Object.keys(modules).map((module) => [module, module]));
  const files = { 'top.json': metadata(name, boundary, subAims, lines) };
  for (const [module, { code, ...ports }] of Object.entries(modules)) {
    files[`${module}/aim.json`] = metadata(module, ports);
    files[`${module}/package.json`] = { type: 'module' };
    files[`${module}/index.js`] =
      prelude(module) + (typeof code === 'string' ? code : `export default ${code}`);
  }
  const entries = () =>
    existsSync(log) ? readFileSync(log, 'utf8').split('\n').slice(0, -1).map(JSON.parse) : [];
  const pids = () => entries().flatMap(({ pid }) => pid ?? []);
  const alive = () => pids().filter(isAlive);
  const notes = (module) =>
    entries()
      .filter((entry) => entry.module === module)
      .map(({ value }) => value);
  onTestFinished(() => {
    for (const pid of alive()) process.kill(pid, 'SIGKILL');
  });
  return { folder: folderOf(files), pids, alive, notes };
}

/** An orphan that has ended stays a zombie where nothing reaps it. */
function isAlive(pid) {
  try {
    return existsSync('/proc/self')
      ? !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
      : process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Notes each value that it is given, and passes it on. */
export const RELAY = 'export default ({ In }) => { note(In); return { Out: In }; }';

/** Modules in a row, from the input `In` to the output `Out`. */
export function chain(codes = { A: RELAY }, input = 'string', output = input.RecordType ?? input) {
  const ports = { inputs: { In: input }, outputs: { Out: output } };
  const names = Object.keys(codes);
  const senders = ['.In', ...names.map((name) => `${name}.Out`)];
  const readers = [...names.map((name) => `${name}.In`), '.Out'];
  return {
    ...ports,
    modules: Object.fromEntries(names.map((name) => [name, { ...ports, code: codes[name] }])),
    lines: senders.map((sender, index) => `${sender} > ${readers[index]}`),
  };
}

/** An authority in memory and a Controller, for one test. `meddlers` are by module, as `meddle` takes them. */
export async function openController({ clock, meddlers = {}, ...options } = {}) {
  const authority = await Authority.open({ data: null, clock });
  onTestFinished(() => authority.close());
  const wiretap = (module, pipe) => (meddlers[module] ? meddle(pipe, meddlers[module]) : pipe);
  const controller = new Controller({ authority, wiretap, sandbox: 'insecure-none', ...options });
  async function start(folder) {
    const run = await controller.start(loadWorkflow(folder));
    onTestFinished(async () => {
      run.abort();
      await run.finished.catch(() => {});
    });
    return run;
  }
  const recordsOf = async (id) => (await auditRecords(authority)).filter(({ Target }) => Target === id);
  return {
    authority,
    controller,
    start,
    refusals: async () => (await auditRecords(authority)).filter(({ Reason }) => Reason),
    /** What was noted about each PLC of an instance, oldest first. */
    issued: async (id) => (await recordsOf(id)).flatMap(({ Details }) => (Details?.state ? Details : [])),
  };
}

export async function startWorkflow(description, options) {
  const written = writeWorkflow(description);
  const opened = await openController(options);
  return { ...written, ...opened, run: await opened.start(written.folder) };
}

/** Sends the values for each input, closes the inputs, and gives all the values of each output. */
export async function feed(run, inputs = {}) {
  return Object.fromEntries(await exchange(run, new Map(Object.entries(inputs))));
}

export async function echo(run, value) {
  await run.write('In', value);
  return run.read('Out');
}

/** What became of a channel's messages. */
export function accountOf(run, channel) {
  const { name, ...account } = run.parts.channels().find(({ name }) => name === channel);
  return account;
}

/** Each message that was admitted has been delivered or dropped, and every loss is in the audit log. */
export async function expectAccounted({ run, authority }) {
  const channels = run.parts.channels();
  for (const { admitted, delivered, dropped, pending } of channels)
    expect([Object.values(dropped).reduce((sum, count) => sum + count, delivered), pending]).toEqual([
      admitted,
      0,
    ]);
  const records = (await auditRecords(authority)).filter(
    ({ Operation, Target }) => Operation === 'AccountChannel' && Target.endsWith(run.id),
  );
  expect(records.map(({ Details }) => Details)).toEqual(
    channels.flatMap(({ name, admitted, delivered, dropped }) =>
      delivered < admitted ? { channel: name, admitted, delivered, ...dropped } : [],
    ),
  );
}

export const headOf = (frame) => JSON.parse(Buffer.from(frame.head));

/** A meddler that changes nothing, and keeps the frames. */
export const keepIn = (frames) => (frame) => {
  frames.push(frame);
  return [frame];
};
