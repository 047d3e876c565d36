import { quote, TrustError } from '../errors.js';
import type { Module, Port, Workflow } from '../metadata/workflow.js';

/** A module, or the workflow's boundary, with its place in one run. */
export interface Seat {
  /** Empty for the boundary. */
  readonly name: string;
  readonly id: string;
  readonly module: Module | undefined;
  /** A frame's route is an index into one of these. */
  readonly outputs: Output[];
  readonly inputs: Input[];
}

export interface Output {
  readonly sender: Seat;
  readonly route: number;
  readonly port: Port;
  readonly channels: Input[];
}

/** One channel, as its reader sees it. */
export interface Input {
  readonly reader: Seat;
  readonly route: number;
  readonly port: Port;
  readonly source: Output;
}

/** Seats the parties of a run, the boundary first. What the Controller cannot honour is refused by name. */
export function planRun(workflow: Workflow, run: string): Seat[] {
  const prefix = `${workflow.name}/${run}`;
  // The boundary sends the workflow's inputs, and reads its outputs.
  const seats = new Map([['', seat('', prefix, undefined, workflow.inputs)]]);
  for (const module of workflow.modules)
    seats.set(module.name, seat(module.name, `${prefix}/${module.name}`, module, module.outputs));

  for (const { from, to } of workflow.channels) {
    const reader = seats.get(to.module);
    const source = seats.get(from.module)?.outputs.find(({ port }) => port.name === from.port);
    const port = (reader?.module?.inputs ?? workflow.outputs).find(({ name }) => name === to.port);
    if (!reader || !source || !port)
      throw new TrustError('MalformedMetadata', 'a channel names a module or port that the workflow lacks');
    checkSupported(source.port);
    checkSupported(port);
    const input = { reader, route: reader.inputs.length, port, source };
    reader.inputs.push(input);
    source.channels.push(input);
  }
  const modules = [...seats.values()].slice(1);
  modules.forEach(checkFed);
  checkNoLoop(modules);
  return [...seats.values()];
}

export function readersOf({ channels }: Output): string[] {
  return [...new Set(channels.map(({ reader }) => reader.id))];
}

function seat(name: string, id: string, module: Module | undefined, ports: readonly Port[]): Seat {
  const made: Seat = { name, id, module, outputs: [], inputs: [] };
  made.outputs.push(...ports.map((port, route) => ({ sender: made, route, port, channels: [] })));
  return made;
}

function checkSupported({ name, hardware, remote, overflow, maxAgeMs }: Port): void {
  const feature =
    (hardware && 'Technology Hardware') ||
    (remote && 'IsRemote') ||
    (overflow !== 'Block' && `Overflow ${overflow}`) ||
    (maxAgeMs !== undefined && 'MaxAge');
  if (feature)
    throw new TrustError(
      'UnsupportedFeature',
      `the port ${quote(name)} has ${feature}, which is unsupported`,
    );
}

/** A module's function relies on a value for each required input. */
function checkFed({ name, module, inputs }: Seat): void {
  const unfed = module?.inputs.find((port) => !port.optional && !inputs.some((input) => input.port === port));
  if (unfed)
    throw new TrustError(
      'MalformedMetadata',
      `no channel feeds the input ${quote(unfed.name)} of ${quote(name)}; wire it, or mark it IsOptional`,
    );
}

/** A module ends when its inputs have, which in a loop they never would. */
function checkNoLoop(modules: readonly Seat[]): void {
  const left = new Set(modules);
  for (let before = -1; before !== left.size; ) {
    before = left.size;
    for (const module of left)
      if (module.inputs.every(({ source }) => !left.has(source.sender))) left.delete(module);
  }
  const [first] = left;
  if (first)
    throw new TrustError(
      'UnsupportedFeature',
      `the module ${quote(first.name)} is fed by a loop, which is unsupported`,
    );
}
