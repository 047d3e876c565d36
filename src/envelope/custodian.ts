import { isObject } from '../encoding/json.js';
import { type Clock, formatTime, LATEST_TIME } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { DataExchangeMetadata } from '../generated/types.js';
import { type Exchange, readExchange } from '../objects/data-terms.js';
import { LONGEST_TIMER } from '../waiting.js';

/** The names by which Data Exchange Metadata may know a party: its instance ID, and its specification. */
export type Names = readonly string[];

/** How the data reached its receiver. */
export interface Protection {
  readonly encrypted: boolean;
  readonly signed: boolean;
}

/** The metadata of a value that carries any. MPAI's files write `{}` for none. */
export function exchangeOf(data: unknown): Exchange | undefined {
  const metadata = isObject(data) ? data.DataXMData : undefined;
  return metadata === undefined || (isObject(metadata) && Object.keys(metadata).length === 0)
    ? undefined
    : readExchange(metadata);
}

/** Refuses data that the receiver is not authorised for, that came less protected than its terms demand, or too late. */
export function checkReceipt(
  exchange: Exchange,
  receiver: Names,
  { encrypted, signed }: Protection,
  now: number,
): void {
  const { terms, json } = exchange;
  if (json.Authorisations && !json.Authorisations.some((entry) => authorises(entry, json, receiver))) {
    throw new TrustError(
      'PolicyViolation:Authorisations',
      `the metadata of the data does not authorise ${quote(receiver[0] ?? '')}`,
    );
  }
  if (terms.Confidentiality && !encrypted)
    throw new TrustError('UnencryptedMessage', 'the terms of the data demand encryption');
  if (terms.Integrity && !signed)
    throw new TrustError('UnsignedMessage', 'the terms of the data demand a signature');
  checkRetention(exchange, now);
}

export function checkRetention({ keepUntil }: Exchange, now: number): void {
  // Written so that a time that is not a number fails.
  if (!(now <= keepUntil))
    throw new TrustError(
      'PolicyViolation:RetentionLimit',
      `the data could be kept only until ${formatTime(Math.min(keepUntil, LATEST_TIME))}`,
    );
}

/** Under NoOnwardSharing, only the source may send the data. */
export function checkSending(exchange: Exchange, sender: Names, now: number): void {
  if (exchange.terms.NoOnwardSharing && !names(exchange.json.Source, sender)) {
    throw new TrustError('PolicyViolation:NoOnwardSharing', 'the terms of the data forbid passing it on');
  }
  checkRetention(exchange, now);
}

function authorises(
  entry: NonNullable<DataExchangeMetadata['Authorisations']>[number],
  { DataID, DataType }: DataExchangeMetadata,
  party: Names,
): boolean {
  const coversData = entry.Data.some((data) =>
    'DataID' in data ? data.DataID === DataID : data.DataType === DataType,
  );
  return coversData && names('AIMInstance' in entry ? entry.AIMInstance : entry.ProcessInstance, party);
}

function names(references: readonly object[], party: Names): boolean {
  return party.some((name) => references.some((reference) => Object.values(reference).includes(name)));
}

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
