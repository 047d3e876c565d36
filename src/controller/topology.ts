import { didYouMean } from '../encoding/spelling.js';
import type { Suite } from '../envelope/stream.js';
import { quote, type Reason, TrustError } from '../errors.js';
import type { DropCause } from '../generated/types.js';
import type { Module, Port, Workflow } from '../metadata/workflow.js';
import type { ChannelEnd, Side } from '../party/terms.js';
import { edgesOnLoops } from './loops.js';

const MOST_CHANNELS = 65_536;

/** A module's place in a run, or the boundary's. It outlasts the processes that fill it. */
export interface Seat {
  /** Empty for the boundary. */
  readonly name: string;
  readonly module: Module | undefined;
  /** The boundary reads the workflow's outputs, and writes its inputs. */
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  /** A `stopped` module can be started again, and its channels wait for it. One that has `ended` cannot. */
  state: 'starting' | 'filled' | 'stopped' | 'ended';
  registered: boolean;
  /** How many processes it has had, and how many of them were restarts. */
  processes: number;
  restarts: number;
  /** Why it failed last. */
  failure?: Reason;
  /** It has missed its Deadline, and the workflow goes on. */
  degraded: boolean;
  /** The address of the Controller that runs its next process, if another does. */
  destination: string | undefined;
  /** A party of another Controller, which has joined one remote port, and is none of the workflow's modules. */
  readonly guest: boolean;
}

/** What became of a channel's messages. Each one admitted is delivered, dropped or pending. */
export interface Account {
  admitted: number;
  delivered: number;
  readonly dropped: Partial<Record<DropCause, number>>;
}

export interface Channel {
  readonly name: string;
  readonly from: { readonly seat: Seat; readonly port: Port };
  readonly to: { readonly seat: Seat; readonly port: Port };
  readonly account: Account;
  /** The frames that were not admitted. */
  readonly refused: Partial<Record<Reason, number>>;
  destroyed: boolean;
}

export function countDropped({ dropped }: Account, cause: DropCause, count: number): void {
  if (count > 0) dropped[cause] = (dropped[cause] ?? 0) + count;
}

export function mayDrop({ overflow, maxAgeMs }: Port): boolean {
  return overflow !== 'Block' || maxAgeMs !== undefined;
}

/** The seats of a run and the channels between them. What the Controller cannot honour is refused by name. */
export class Topology {
  readonly seats = new Map<string, Seat>();
  /** Destroyed ones stay, for their accounts. */
  readonly channels: Channel[] = [];
  readonly inRounds: boolean;
  readonly looped: ReadonlySet<Channel>;
  /** So that a change costs no more than the channels that it concerns. */
  readonly #bySeat = new WeakMap<Seat, Map<Port, Set<Channel>>>();

  constructor(workflow: Workflow, { signing }: Pick<Suite, 'signing'>) {
    this.inRounds = workflow.execution === 'Exchange';
    this.seats.set('', newSeat('', undefined, { inputs: workflow.outputs, outputs: workflow.inputs }));
    for (const module of workflow.modules) this.seats.set(module.name, newSeat(module.name, module, module));
    for (const { from, to } of workflow.channels)
      this.#add(this.#plan(`${from.module}.${from.port} > ${to.module}.${to.port}`, from, to));
    for (const seat of this.seats.values()) this.#checkFed(seat);
    if (signing === 'chain' && !this.inRounds) for (const seat of this.seats.values()) checkLossless(seat);
    this.looped = new Set(looping(this.channels));
    const [loop] = this.looped;
    if (loop && this.inRounds)
      throw new TrustError(
        'MalformedMetadata',
        `${quote(loop.to.seat.name)} is in a loop, which needs "Execution": "Continuous"`,
      );
  }

  seat(name: string): Seat {
    const seat = this.seats.get(name);
    if (!seat)
      throw new TrustError(
        'NotFound',
        `the workflow has no module ${quote(name)}${didYouMean(name, this.seats.keys())}`,
      );
    return seat;
  }

  moduleSeat(name: string): Seat {
    if (name === '') throw new TrustError('NotFound', 'the boundary is no module');
    return this.seat(name);
  }

  /** The channels at a port of a seat. */
  at(seat: Seat, side: Side, portName: string): Channel[] {
    const port = portOf(seat, side, portName);
    return [...(this.#bySeat.get(seat)?.get(port) ?? [])].filter((channel) => {
      const end = side === 'input' ? channel.to : channel.from;
      return !channel.destroyed && end.seat === seat && end.port === port;
    });
  }

  /** All the channels that a seat has, or has had. */
  around(seat: Seat): Channel[] {
    return [...(this.#bySeat.get(seat)?.values() ?? [])].flatMap((channels) => [...channels]);
  }

  create(name: string, from: ChannelEnd, to: ChannelEnd): void {
    const channel = this.#plan(name, from, to);
    this.#checkRoom();
    if (this.channels.some((other) => !other.destroyed && other.name === name))
      throw new TrustError('IdentifierTaken', `there is a channel ${quote(name)} already`);
    if (
      this.at(channel.to.seat, 'input', to.port).some(
        (other) => other.from.seat === channel.from.seat && other.from.port === channel.from.port,
      )
    ) {
      throw new TrustError('IdentifierTaken', 'a channel joins these two ports already');
    }
    if (looping([...this.channels, channel]).includes(channel))
      throw new TrustError('UnsupportedFeature', 'a loop must be declared in the metadata');
    const ended = [channel.from.seat, channel.to.seat].find(({ state }) => state === 'ended');
    if (ended) throw new TrustError('WorkflowStopped', `${quote(ended.name)} has ended`);
    this.#add(channel);
  }

  find(name: string): Channel {
    const channel = this.channels.find((candidate) => !candidate.destroyed && candidate.name === name);
    if (!channel) throw new TrustError('NotFound', `there is no channel ${quote(name)}`);
    return channel;
  }

  /** Adds the channels of a guest. */
  welcome(channels: readonly Channel[]): void {
    this.#checkRoom();
    for (const channel of channels) this.#add(channel);
  }

  /** A guest's channels go with it. */
  dismiss(seat: Seat): void {
    if (seat.guest) for (const channel of this.around(seat)) channel.destroyed = true;
  }

  #add(channel: Channel): void {
    this.channels.push(channel);
    for (const { seat, port } of [channel.from, channel.to]) {
      const ports = this.#bySeat.get(seat) ?? new Map<Port, Set<Channel>>();
      this.#bySeat.set(seat, ports.set(port, (ports.get(port) ?? new Set<Channel>()).add(channel)));
    }
  }

  #checkRoom(): void {
    if (this.channels.length >= MOST_CHANNELS)
      throw new TrustError('CapacityExceeded', `a run may have ${MOST_CHANNELS} channels in all`);
  }

  #plan(name: string, from: ChannelEnd, to: ChannelEnd): Channel {
    const end = ({ module, port }: ChannelEnd, side: Side): Channel['from'] => ({
      seat: this.seat(module),
      port: supported(portOf(this.seat(module), side, port)),
    });
    const channel = newChannel(name, end(from, 'output'), end(to, 'input'));
    if (channel.from.port.dataTypes.some((type) => channel.to.port.dataTypes.includes(type))) return channel;
    throw new TrustError(
      'WrongDataType',
      `the ports ${quote(from.port)} and ${quote(to.port)} share no data type`,
    );
  }

  /** A module's function relies on a value for each required input. In rounds it gets whatever there is. */
  #checkFed(seat: Seat): void {
    const unfed = seat.module?.inputs.find(
      (port) => !port.optional && !port.remote && this.at(seat, 'input', port.name).length === 0,
    );
    if (unfed && !this.inRounds) {
      throw new TrustError(
        'MalformedMetadata',
        `no channel feeds the input ${quote(unfed.name)} of ${quote(seat.name)}; wire it, or mark it IsOptional`,
      );
    }
  }
}

/** What passes through the boundary is no loop. */
function looping(channels: readonly Channel[]): Channel[] {
  const inner = channels.filter(
    ({ from, to, destroyed }) => !destroyed && from.seat.module && to.seat.module,
  );
  return edgesOnLoops(inner, ({ from, to }) => [from.seat, to.seat]);
}

export function newSeat(
  name: string,
  module: Module | undefined,
  { inputs, outputs }: Pick<Seat, 'inputs' | 'outputs'>,
): Seat {
  return {
    name,
    module,
    inputs,
    outputs,
    state: 'starting',
    registered: true,
    processes: 0,
    restarts: 0,
    degraded: false,
    destination: undefined,
    guest: false,
  };
}

export function newChannel(name: string, from: Channel['from'], to: Channel['to']): Channel {
  return {
    name,
    from,
    to,
    account: { admitted: 0, delivered: 0, dropped: {} },
    refused: {},
    destroyed: false,
  };
}

export function portOf(seat: Seat, side: Side, name: string): Port {
  const ports = side === 'input' ? seat.inputs : seat.outputs;
  const port = ports.find((candidate) => candidate.name === name);
  if (port) return port;
  throw new TrustError(
    'NotFound',
    `${quote(seat.name)} has no such ${side} as ${quote(name)}${didYouMean(
      name,
      ports.map((other) => other.name),
    )}`,
  );
}

/** The other messages of a chain could not be checked without one that was dropped. */
function checkLossless({ name, inputs }: Seat): void {
  const lossy = inputs.find(mayDrop);
  if (lossy)
    throw new TrustError(
      'UnsupportedFeature',
      `the port ${quote(lossy.name)} of ${quote(name)} may drop messages, by its Overflow or MaxAge, so each must be signed`,
    );
}

function supported(port: Port): Port {
  if (!port.hardware) return port;
  throw new TrustError(
    'UnsupportedFeature',
    `the port ${quote(port.name)} has Technology Hardware, which is unsupported`,
  );
}
