import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { Controller, type StartOptions } from '../controller/controller.js';
import { dataFromValue, valueFromData } from '../controller/port-data.js';
import type { Run } from '../controller/run.js';
import { concat, toBase64url } from '../encoding/bytes.js';
import { onDisk } from '../encoding/files.js';
import { didYouMean } from '../encoding/spelling.js';
import { chooseSuite } from '../envelope/stream.js';
import { quote, TrustError, within } from '../errors.js';
import type { Limits } from '../limits.js';
import { loadWorkflow } from '../metadata/load.js';
import type { Port, Workflow } from '../metadata/workflow.js';
import { typeOfValue } from '../party/values.js';
import { describeLevel } from '../sandbox/level.js';
import { readArgument, setting } from './input.js';
import { type LimitFlags, limitsOf } from './limit-options.js';
import { type LinkFlags, linkOptionsOf } from './link-options.js';
import { withAuthority } from './local-authority.js';
import { type SuiteFlags, suiteOf } from './options.js';
import { say, sayData, sayJson, warn } from './output.js';
import { confinementOf, type SandboxFlags } from './sandbox-options.js';

export interface RunFlags extends SuiteFlags, LimitFlags, SandboxFlags, LinkFlags {
  readonly place?: string[];
  readonly input?: string[];
  readonly output?: string[];
  readonly data?: string;
  readonly database?: string;
  readonly json?: boolean;
}

type Values = Map<string, unknown[]>;

/** Outputs are held until the run has ended cleanly, so that a failure never leaves half a result. */
export async function runWorkflow(path: string, flags: RunFlags): Promise<void> {
  if (path === '-')
    throw new TrustError('InvalidSetting', 'a workflow has its code beside it; name its file or folder');
  const limits = limitsOf(flags);
  const suite = setting('the algorithms', () => chooseSuite(suiteOf(flags)));
  const workflow = loadWorkflow(path, limits);
  for (const warning of workflow.warnings) warn(`warning: ${warning}`);
  const files = outputFiles(flags.output ?? [], workflow.outputs);
  const inputs = readInputs(flags.input ?? [], workflow.inputs, limits);
  const destinations = Object.fromEntries((flags.place ?? []).map(placement));
  const links = linkOptionsOf(flags);

  const { data = null, database } = flags;
  const outputs = await withAuthority({ data, database, limits }, async (authority) => {
    const controller = new Controller({
      authority,
      suite,
      limits,
      links,
      ...confinementOf(flags),
      showModuleOutput: true,
    });
    if (controller.sandbox !== 'bubblewrap') warn(`warning: ${describeLevel(controller.sandbox)}`);
    return runUnder(controller, workflow, { destinations }, inputs).finally(() => controller.close());
  });

  for (const [port, file] of files) {
    within(file, () =>
      onDisk(() => writeFileSync(file, concat((outputs.get(port) ?? []).map(dataFromValue)))),
    );
    outputs.delete(port);
  }
  if (flags.json) printJson(outputs);
  else print(outputs);
}

async function runUnder(
  controller: Controller,
  workflow: Workflow,
  options: StartOptions,
  inputs: Values,
): Promise<Values> {
  for (const address of await controller.listen()) warn(`taking links at ${address}`);
  const run = await controller.start(workflow, options);
  const interrupt = (): void => run.abort();
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  const produced = await exchange(run, inputs).finally(() =>
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt),
  );
  for (const { name, admitted, delivered, dropped } of run.parts.channels()) {
    if (delivered < admitted)
      warn(
        `warning: ${name}: ${admitted - delivered} of ${admitted} messages were dropped: ${JSON.stringify(dropped)}`,
      );
  }
  return produced;
}

/** The refusal does not repeat the text, since an address may hold a password. */
function placement(pair: string): [string, string] {
  const [, module, address] = /^([^=:]+)=(.+)$/s.exec(pair) ?? [];
  if (module && address) return [module, address];
  throw new TrustError('InvalidSetting', '--place takes MODULE=ADDRESS');
}

/** Writes all inputs and reads all outputs side by side, until the workflow ends. */
export async function exchange(run: Run, inputs: Values): Promise<Values> {
  const outputs: Values = new Map(run.workflow.outputs.map(({ name }) => [name, []]));
  try {
    await (run.workflow.execution === 'Exchange' ? inRounds : inStreams)(run, inputs, outputs);
    await run.finished;
    return outputs;
  } catch (error) {
    run.abort();
    await run.finished.catch(() => {});
    throw error;
  }
}

async function inStreams(run: Run, inputs: Values, outputs: Values): Promise<void> {
  const writes = [...inputs].map(async ([port, values]) => {
    for (const value of values) await run.write(port, value);
  });
  const reads = [...outputs].map(async ([port, values]) => {
    for await (const value of run.values(port)) values.push(value);
  });
  await Promise.all([Promise.all(writes).then(() => run.end()), ...reads]);
}

/** The first value of each input makes the first round, and so on. */
async function inRounds(run: Run, inputs: Values, outputs: Values): Promise<void> {
  const rounds = Math.max(1, ...[...inputs.values()].map((values) => values.length));
  for (let round = 0; round < rounds; round++) {
    const produced = await run.exchange(
      Object.fromEntries([...inputs].map(([port, values]) => [port, values[round]])),
    );
    for (const [port, value] of Object.entries(produced)) outputs.get(port)?.push(value);
  }
  run.end();
}

function readInputs(pairs: readonly string[], ports: readonly Port[], limits: Limits): Values {
  const inputs: Values = new Map();
  for (const [{ name, dataTypes }, file] of pairs.map((pair) => assignment('--input', pair, ports))) {
    const value = within(file, () =>
      valueFromData(dataTypes[0] ?? '', readArgument(file, limits.messageBytes), limits),
    );
    within(file, () => typeOfValue(name, dataTypes, value));
    inputs.set(name, [...(inputs.get(name) ?? []), value]);
  }
  const missing = ports.find(({ name, optional }) => !optional && !inputs.has(name));
  if (missing) throw new TrustError('InvalidSetting', `the workflow needs --input ${missing.name}=FILE`);
  return inputs;
}

/** By port. `-` is standard output, where a port goes anyway. */
function outputFiles(pairs: readonly string[], ports: readonly Port[]): Map<string, string> {
  const files = new Map<string, string>();
  for (const [{ name }, file] of pairs.map((pair) => assignment('--output', pair, ports))) {
    if (file === '-') continue;
    if (files.has(name) || [...files.values()].some((other) => resolve(other) === resolve(file)))
      throw new TrustError('InvalidSetting', `--output ${quote(`${name}=${file}`)} repeats a port or a file`);
    // Found out after the run, this would cost its result.
    within(file, () => onDisk(() => checkWritable(file)));
    files.set(name, file);
  }
  return files;
}

function checkWritable(file: string): void {
  const existing = statSync(file, { throwIfNoEntry: false });
  if (existing?.isDirectory()) throw new TrustError('InvalidSetting', '--output takes a file, not a folder');
  accessSync(existing ? file : dirname(file), constants.W_OK);
}

function assignment(flag: string, pair: string, ports: readonly Port[]): [Port, string] {
  const names = ports.map(({ name }) => name);
  const [, name = '', file] = /^([^=]*)=(.+)$/s.exec(pair) ?? [];
  const port =
    ports.find((other) => other.name === name) ??
    ports.find((other) => other.name.toLowerCase() === name.toLowerCase());
  if (port && file) return [port, file];
  throw new TrustError(
    'InvalidSetting',
    `${flag} takes PORT=FILE, where PORT is ${names.join(' or ')}, not ${quote(pair)}${didYouMean(name, names)}`,
  );
}

/** One output is printed exactly as it is. Several get a heading each. */
function print(outputs: Values): void {
  for (const [port, values] of outputs) {
    const data = concat(values.map(dataFromValue));
    if (outputs.size > 1) say(`==> ${port} <==`);
    sayData(data);
    if (outputs.size > 1 && data.at(-1) !== 0x0a) say();
  }
}

function printJson(outputs: Values): void {
  const plain = (value: unknown): unknown => (value instanceof Uint8Array ? toBase64url(value) : value);
  sayJson(
    { outputs: Object.fromEntries([...outputs].map(([port, values]) => [port, values.map(plain)])) },
    { oneLine: true },
  );
}
