import type { Clock } from '../encoding/time.js';
import { checkSending, type Names } from '../envelope/custodian.js';
import { makeFrame } from '../envelope/frame.js';
import type { Sealer } from '../envelope/sealer.js';
import { TrustError } from '../errors.js';
import type { FromModule, KeyWrap, OutputPort } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { SecuredMessage } from '../verify/secured-message.js';
import { type Changes, Turns } from '../waiting.js';
import type { Link } from './link.js';
import { checkTerms, encodeValue } from './values.js';

/** What the ports of one party share. */
export interface Shared {
  readonly link: Link<FromModule>;
  readonly changes: Changes;
  messageBytes: number;
  paused: boolean;
  /** How Data Exchange Metadata may name this party. */
  names: Names;
  /** The Controller's time. */
  clock: Clock;
}

/** The sending side of one output port. */
export class Outlet {
  /** The highest sequence number that the readers have room for. */
  credit: number;
  readonly #shared: Shared;
  readonly #route: number;
  readonly #port: OutputPort;
  readonly #sealer: Sealer;
  readonly #turns = new Turns();
  #unsentWrap: KeyWrap | undefined;
  #ending: Promise<void> | undefined;

  constructor(shared: Shared, route: number, port: OutputPort, sealer: Sealer) {
    this.credit = port.Credit;
    this.#shared = shared;
    this.#route = route;
    this.#port = port;
    this.#sealer = sealer;
  }

  /** Waits while the readers are full or the run is paused. A value for a port that nobody reads is dropped. */
  async send(value: unknown, signal?: AbortSignal): Promise<void> {
    if (this.#ending) throw new TrustError('WorkflowStopped', 'the inputs of the workflow have been closed');
    const { dataType, plaintext } = encodeValue(this.#port.Port, this.#port.DataTypes, value);
    checkTerms(value, (exchange) => checkSending(exchange, this.#shared.names, this.#shared.clock()));
    checkSize('the message', plaintext.length, this.#shared.messageBytes);
    await this.#emit(
      () => this.#sealer.sequence < this.credit && this.#sealer.seal(plaintext, dataType),
      signal,
    );
  }

  end(): Promise<void> {
    this.#ending ??= this.#emit(() => this.#sealer.sealEnd());
    return this.#ending;
  }

  async #emit(sealIfRoom: () => SecuredMessage | false, signal?: AbortSignal): Promise<void> {
    if (this.#port.Readers.length === 0) return;
    const shared = this.#shared;
    await this.#turns.take(async () => {
      if (this.#sealer.needsKey) this.#unsentWrap = await this.#sealer.startEpoch();
      // Checking for a pause and sending are one step, so that nothing follows the answer to a pause.
      await shared.changes.until(() => {
        const message = !shared.paused && sealIfRoom();
        if (!message) return false;
        if (this.#unsentWrap) shared.link.send(makeFrame('key-wrap', this.#route, this.#unsentWrap));
        this.#unsentWrap = undefined;
        shared.link.send(makeFrame('message', this.#route, message.security, message.payload));
        return true;
      }, signal);
    }, signal);
  }
}
