import type { Clock } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { Exchange } from '../objects/data-terms.js';
import { LONGEST_TIMER } from '../waiting.js';
import {
  checkReceipt,
  checkRetention,
  checkSending,
  exchangeOf,
  type Names,
  type Protection,
} from './terms.js';

const MOST_HELD = 10_000;

/** Holds received data under the terms of its Data Exchange Metadata, and drops it when they run out. */
export class Custodian {
  readonly #self: Names;
  readonly #clock: Clock;
  readonly #held = new Map<string, { data: object; exchange: Exchange; timer: NodeJS.Timeout }>();

  constructor(self: Names, clock: Clock = Date.now) {
    if (!Array.isArray(self)) throw new TypeError('give the names of this party as an array');
    this.#self = self;
    this.#clock = clock;
  }

  /** Takes data with a `DataXMData`, or refuses it. Returns its DataID. */
  receive(data: object, protection: Protection): string {
    const exchange = exchangeOf(data);
    if (!exchange) throw new TrustError('MalformedObject', 'the data has no DataXMData');
    checkReceipt(exchange, this.#self, protection, this.#clock());
    const id = exchange.json.DataID;
    this.discard(id);
    if (this.#held.size >= MOST_HELD)
      throw new TrustError(
        'CapacityExceeded',
        `the limit of ${MOST_HELD} held items is reached; discard some`,
      );
    this.#hold(id, data, exchange);
    return id;
  }

  /** The data, for use here and now. A copy that the caller keeps is the caller's to delete. */
  use(id: string): object {
    return this.#current(id).data;
  }

  /** The data, if its terms let this party pass it on to that one, with that protection. */
  share(id: string, recipient: Names, protection: Protection): object {
    const { data, exchange } = this.#current(id);
    checkSending(exchange, this.#self, this.#clock());
    checkReceipt(exchange, recipient, protection, this.#clock());
    return data;
  }

  discard(id: string): void {
    clearTimeout(this.#held.get(id)?.timer);
    this.#held.delete(id);
  }

  #hold(id: string, data: object, exchange: Exchange): void {
    const left = exchange.keepUntil - this.#clock();
    if (left < 0) this.discard(id);
    else
      this.#held.set(id, {
        data,
        exchange,
        timer: setTimeout(() => this.#hold(id, data, exchange), Math.min(left + 1, LONGEST_TIMER)).unref(),
      });
  }

  #current(id: string): { data: object; exchange: Exchange } {
    const held = this.#held.get(id);
    if (!held) throw new TrustError('NotFound', `no data with the ID ${quote(id)} is held`);
    if (this.#clock() > held.exchange.keepUntil) this.discard(id);
    checkRetention(held.exchange, this.#clock());
    return held;
  }
}
