import { isObject } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import { type Inlet, takeRound } from '../party/inlet.js';
import type { Party } from '../party/party.js';
import { Ports } from '../party/ports.js';
import { pause } from '../waiting.js';
import type { Context } from './context.js';
import type { Aim, PortValues } from './index.js';

const MISSES_ALLOWED = 2;

/** Calls a module's function for each set of inputs, until the inputs end. */
export class Firing {
  readonly #aim: Aim;
  readonly #party: Party;
  readonly #ports: Ports;
  readonly #context: Context;
  readonly #inlets: readonly Inlet[];
  readonly #inRounds: boolean;
  #misses = 0;

  constructor(aim: Aim, party: Party, context: Context) {
    this.#aim = aim;
    this.#party = party;
    this.#ports = new Ports(party);
    this.#context = context;
    this.#inlets = [...party.inputs.values()];
    this.#inRounds = party.start.Execution === 'Exchange';
  }

  async untilEnd(): Promise<void> {
    const party = this.#party;
    if (this.#inlets.length === 0) return this.#asSource();
    const next = this.#inRounds ? takeRound : nextInputs;
    for (;;) {
      const inputs = await party.awaitInput(() =>
        party.leaving ? 'ended' : !party.shared.paused && next(this.#inlets),
      );
      if (inputs === 'ended') return;
      // In a round that brings it no input at all, a module is skipped.
      if (Object.keys(inputs).length > 0) await this.#fire(inputs);
      await this.#endRound();
    }
  }

  /** A module without inputs is called once, or at every Period until it is told to stop. */
  async #asSource(): Promise<void> {
    const { start, stopping, shared } = this.#party;
    const periodMs = this.#inRounds ? undefined : start.PeriodMs;
    do {
      await shared.changes.until(() => !shared.paused);
      const began = performance.now();
      await this.#fire({});
      await this.#endRound();
      if (periodMs !== undefined)
        await pause(Math.max(0, began + periodMs - performance.now()), stopping.signal);
    } while (periodMs !== undefined && !stopping.signal.aborted);
  }

  async #fire(inputs: PortValues): Promise<void> {
    const party = this.#party;
    const sent = new Set<string>();
    // Only the module's own time counts, and not its waits for room.
    let spentMs = 0;
    const ownTurn = async <T>(work: () => T): Promise<Awaited<T>> => {
      const began = performance.now();
      party.busySince = began;
      const result = await work();
      party.busySince = undefined;
      spentMs += performance.now() - began;
      return result;
    };
    this.#context.takeNewModels();
    const results = iteratorOf(await ownTurn(() => this.#aim(inputs, this.#context.api)));
    for (
      let next = await ownTurn(() => results.next());
      !next.done;
      next = await ownTurn(() => results.next())
    ) {
      await this.#send(next.value ?? {}, sent);
      // A source may go on for ever, so it is ended between two of its results.
      if (this.#inlets.length === 0 && party.stopping.signal.aborted) await results.return?.();
    }
    this.#misses = spentMs > (party.start.DeadlineMs ?? spentMs) ? this.#misses + 1 : 0;
    if (this.#misses === MISSES_ALLOWED + 1) party.shared.link.control({ Type: 'late' });
  }

  async #send(outputs: unknown, sent: Set<string>): Promise<void> {
    if (!isObject(outputs))
      throw new TrustError('WrongDataType', 'a module gives an object with a member for each output port');
    const sends = Object.entries(outputs).map(async ([port, value]) => {
      const outlet = this.#ports.outlet(port);
      if (value === undefined) return;
      if (this.#inRounds && sent.has(port))
        throw new TrustError('LimitExceeded', `a round has room for one value on ${quote(port)}`);
      sent.add(port);
      await outlet.send(value);
    });
    await Promise.all(sends);
  }

  async #endRound(): Promise<void> {
    if (this.#inRounds)
      await Promise.all([...this.#party.outputs.values()].map((outlet) => outlet.endRound()));
  }
}

/** One message from each required input, and from each optional one that has any. False means wait. */
function nextInputs(inlets: readonly Inlet[]): PortValues | 'ended' | false {
  const waiting = inlets.filter((inlet) => inlet.waiting);
  if (waiting.length === 0) return inlets.every((inlet) => inlet.ended) && 'ended';
  const missing = inlets.filter((inlet) => !inlet.port.Optional && !inlet.waiting);
  const ended = missing.find((inlet) => inlet.ended);
  // What is left in a loop is the state for a call that will not come.
  if (ended && waiting.every(({ port }) => port.InLoop) && !ended.port.InLoop) return 'ended';
  if (ended && waiting.some(({ port }) => !port.Optional)) {
    throw new TrustError(
      'UnmatchedInput',
      `the required input ${quote(ended.port.Port)} has ended, and another still has a message`,
    );
  }
  // Optional messages that outlast all the required inputs are passed on alone, so that none is lost.
  return (
    missing.every((inlet) => inlet.ended) &&
    Object.fromEntries(waiting.map((inlet) => [inlet.port.Port, inlet.take()?.value]))
  );
}

function iteratorOf(result: unknown): Iterator<unknown> | AsyncIterator<unknown> {
  if (typeof result === 'object' && result !== null) {
    if (Symbol.asyncIterator in result) return (result as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    if (Symbol.iterator in result) return (result as Iterable<unknown>)[Symbol.iterator]();
  }
  return [result].values();
}
