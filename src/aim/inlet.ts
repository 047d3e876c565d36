import { checkReceipt } from '../envelope/custodian.js';
import type { Frame } from '../envelope/frame.js';
import type { Opener } from '../envelope/opener.js';
import { quote, TrustError } from '../errors.js';
import type { InputChannel } from '../generated/types.js';
import { readHead } from './link.js';
import type { Shared } from './outlet.js';
import { checkTerms, decodeValue } from './values.js';

interface Queued {
  readonly route: number;
  readonly sequence: number;
  readonly value: unknown;
}

/** The queue of one input port. Several channels may feed it; each keeps its own order. */
export class Inlet {
  readonly name: string;
  readonly optional: boolean;
  readonly #shared: Shared;
  readonly #accepts: readonly string[];
  /** The channels that have not ended, by route. */
  readonly #open = new Map<number, Opener>();
  readonly #queue: Queued[] = [];
  readonly #unreported = new Map<number, number>();

  constructor(shared: Shared, { Port, Optional, Accepts }: InputChannel) {
    this.name = Port;
    this.optional = Optional;
    this.#shared = shared;
    this.#accepts = Accepts;
  }

  get waiting(): boolean {
    return this.#queue.length > 0;
  }

  /** Every sender has signed the end of its stream. Messages may still be waiting. */
  get ended(): boolean {
    return this.#open.size === 0;
  }

  get exhausted(): boolean {
    return this.ended && !this.waiting;
  }

  connect(route: number, opener: Opener): void {
    this.#open.set(route, opener);
  }

  async receive(frame: Frame): Promise<void> {
    const { route, kind, payload } = frame;
    const opener = this.#open.get(route);
    if (!opener) throw new TrustError('OutOfOrderMessage', 'a frame came after the end of its stream');
    if (kind === 'key-wrap') return opener.startEpoch(readHead(frame));
    const message = opener.open({ security: readHead(frame), payload });
    if (message.end) this.#open.delete(route);
    else if (this.#accepts.includes(message.dataType))
      this.#queue.push({ route, sequence: message.sequence, value: decodeValue(message) });
    else
      throw new TrustError(
        'WrongDataType',
        `the port ${quote(this.name)} does not take ${quote(message.dataType)}`,
      );
  }

  /** The next value, or undefined if none is waiting. */
  take(): unknown {
    const next = this.#queue.shift();
    if (!next) return undefined;
    // One report covers all that is taken in this turn of the event loop.
    if (this.#unreported.size === 0) setImmediate(() => this.#report());
    this.#unreported.set(next.route, next.sequence);
    // As late as possible, since a retention limit may run out in the queue.
    const { names, clock } = this.#shared;
    checkTerms(next.value, (exchange) =>
      checkReceipt(exchange, names, { encrypted: true, signed: true }, clock()),
    );
    return next.value;
  }

  #report(): void {
    for (const [Route, Sequence] of this.#unreported)
      this.#shared.link.control({ Type: 'taken', Route, Sequence });
    this.#unreported.clear();
  }
}
