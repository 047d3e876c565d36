import type { Frame } from '../envelope/frame.js';
import type { OpenedMessage, Opener } from '../envelope/opener.js';
import { checkReceipt } from '../envelope/terms.js';
import { quote, TrustError } from '../errors.js';
import type { InputPort, StreamNotice } from '../generated/types.js';
import { readHead } from './link.js';
import type { Shared } from './shared.js';
import { checkTerms, decodeValue } from './values.js';

const REPORT_EVERY = 8;

export interface Received {
  readonly dataType: string;
  readonly value: unknown;
}

/** One sender's stream into the port. */
export interface Feed {
  readonly route: number;
  readonly opener: Opener;
  readonly fromBoundary: boolean;
  open: boolean;
  /** How many of its values have been used. */
  used: number;
}

interface Queued {
  readonly feed: Feed;
  readonly sequence: number;
  /** Undefined for the end of a round. */
  readonly received: Received | undefined;
}

/** The queue of one input port. Several streams may feed it; each keeps its own order. */
export class Inlet {
  readonly port: InputPort;
  /** The Controller may yet connect a stream, as when a sender is being restarted. */
  awaited = false;
  readonly #shared: Shared;
  readonly #open = new Set<Feed>();
  readonly #unreported = new Map<Feed, number>();
  #queue: Queued[] = [];
  /** Since the last report. */
  #taken = 0;

  constructor(shared: Shared, port: InputPort) {
    this.port = port;
    this.#shared = shared;
  }

  get waiting(): boolean {
    return this.#queue.length > 0;
  }

  /** Every stream has been ended by its sender, or closed by the Controller. Messages may still be waiting. */
  get ended(): boolean {
    return this.#open.size === 0 && !this.awaited;
  }

  /** Every open stream has delivered the end of a round. */
  get roundComplete(): boolean {
    return [...this.#open].every((feed) =>
      this.#queue.some((entry) => entry.feed === feed && !entry.received),
    );
  }

  connect(feed: Feed): void {
    this.#open.add(feed);
  }

  async receive(feed: Feed, frame: Frame): Promise<void> {
    if (!feed.open) throw new TrustError('OutOfOrderMessage', 'a frame came after the end of its stream');
    if (frame.kind === 'key-wrap') return feed.opener.startEpoch(readHead(frame));
    const message = { security: readHead(frame), payload: frame.payload };
    if (this.#shared.chains)
      for (const opened of feed.opener.openChained(message)) this.#enqueue(feed, opened);
    else this.#enqueue(feed, feed.opener.open(message));
  }

  #enqueue(feed: Feed, message: OpenedMessage): void {
    const { sequence, dataType } = message;
    if (message.end) this.#close(feed);
    else if (message.endOfRound) this.#queue.push({ feed, sequence, received: undefined });
    else if (this.port.Accepts.includes(dataType))
      this.#queue.push({ feed, sequence, received: { dataType, value: decodeValue(message) } });
    else
      throw new TrustError(
        'WrongDataType',
        `the port ${quote(this.port.Port)} does not take ${quote(dataType)}`,
      );
  }

  /** The notice has been checked. */
  heed(feed: Feed, { Kind, Through }: StreamNotice): void {
    if (Kind === 'gap') feed.opener.skipThrough(Through);
    else if (Kind === 'close') this.#close(feed);
    else
      for (const entry of this.#remove((queued) => queued.feed === feed && queued.sequence <= Through))
        this.#note(entry);
  }

  /** The next value, or undefined if none is waiting. */
  take(): Received | undefined {
    const next = this.#queue.shift();
    if (!next) return undefined;
    this.#note(next);
    const received = this.#use(next);
    // Waiting for the end of a long turn would leave the sender without credit, and idle.
    if (++this.#taken >= REPORT_EVERY) this.report();
    return received;
  }

  /**
   * Takes one round of every stream off the queue, and returns the function that uses it.
   * The boundary's value wins, and otherwise that of the first channel.
   */
  takeRound(): () => Received | undefined {
    const complete = new Set<Feed>();
    const round = this.#remove(({ feed, received }) => {
      if (complete.has(feed)) return false;
      if (!received) complete.add(feed);
      return true;
    });
    const ranked = round.toSorted(
      (a, b) => Number(b.feed.fromBoundary) - Number(a.feed.fromBoundary) || a.feed.route - b.feed.route,
    );
    for (const entry of round) this.#note(entry);
    return () => ranked.map((entry) => this.#use(entry)).find((received) => received !== undefined);
  }

  /** Tells the Controller what has left the queue. */
  report(): void {
    for (const [{ route, used }, Sequence] of this.#unreported)
      this.#shared.link.control({ Type: 'taken', Route: route, Sequence, Count: used });
    this.#unreported.clear();
    this.#taken = 0;
  }

  #use(entry: Queued): Received | undefined {
    const { names, clock } = this.#shared;
    if (!entry.received) return undefined;
    // As late as possible, since a retention limit may run out in the queue.
    checkTerms(entry.received.value, (exchange) =>
      checkReceipt(exchange, names, { encrypted: true, signed: true }, clock()),
    );
    entry.feed.used++;
    return entry.received;
  }

  /** One report covers all that leaves in this turn of the event loop. */
  #note({ feed, sequence }: Queued): void {
    if (this.#unreported.size === 0) setImmediate(() => this.report());
    this.#unreported.set(feed, sequence);
  }

  #remove(goes: (entry: Queued) => boolean): Queued[] {
    const removed = new Set(this.#queue.filter(goes));
    this.#queue = this.#queue.filter((entry) => !removed.has(entry));
    return [...removed];
  }

  #close(feed: Feed): void {
    feed.open = false;
    this.#open.delete(feed);
  }
}

/** One value or none for each port, once every stream has ended its round. False means wait. */
export function takeRound(inlets: readonly Inlet[]): Record<string, unknown> | 'ended' | false {
  if (!inlets.every((inlet) => inlet.roundComplete)) return false;
  if (!inlets.some((inlet) => inlet.waiting)) return 'ended';
  // All is taken before any is used, so that a refused value leaves nothing behind for the next round.
  const taken = inlets.map((inlet) => [inlet.port.Port, inlet.takeRound()] as const);
  const entries = taken.map(([name, use]) => [name, use()] as const);
  return Object.fromEntries(
    entries.flatMap(([name, received]) => (received ? [[name, received.value]] : [])),
  );
}
