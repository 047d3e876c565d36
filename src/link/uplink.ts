import { pause, unlessAborted } from '../waiting.js';
import { type Address, loadTransport } from './address.js';
import { withDeadline } from './deadline.js';
import { type LinkKeys, linkId, Offer } from './keys.js';
import { readPacket, writePacket } from './packet.js';
import { Session } from './session.js';
import { SessionTable } from './session-table.js';
import type { Connection, Context, Route } from './transport.js';

const FIRST_WAIT_MS = 100;
const LONGEST_WAIT_MS = 1000;

/** The dialler's side of all links to one peer. They share a connection, which is made anew when they need it. */
export class Uplink implements Route {
  readonly address: Address;
  readonly #context: Context;
  readonly #closing: AbortSignal;
  readonly #sessions = new SessionTable();
  /** By link ID: what to do with a welcome. */
  readonly #greeters = new Map<string, (welcome: Buffer) => void>();
  #connection: Connection | undefined;
  #connecting: Promise<void> | undefined;
  #triedAt = Number.NEGATIVE_INFINITY;
  #unansweredSince: number | undefined;

  constructor(address: Address, context: Context, closing: AbortSignal) {
    this.address = address;
    this.#context = context;
    this.#closing = closing;
  }

  /** Agrees on keys with whoever answers. */
  async open(signal: AbortSignal): Promise<Session> {
    await unlessAborted(this.#connect(), signal);
    const offer = new Offer('dialler');
    const id = linkId(offer.bytes);
    const welcomed = new AbortController();
    const waiting = AbortSignal.any([signal, welcomed.signal]);
    let keys: LinkKeys | undefined;
    this.#greeters.set(id, (welcome) => {
      keys ??= offer.agree(welcome);
      if (keys) welcomed.abort();
    });
    for (let waitMs = FIRST_WAIT_MS; !waiting.aborted; waitMs = Math.min(2 * waitMs, LONGEST_WAIT_MS)) {
      this.send(writePacket('hello', id, offer.bytes));
      await pause(waitMs, waiting);
    }
    this.#greeters.delete(id);
    if (!keys || signal.aborted) throw signal.reason;
    const session = new Session({ ...this.#context, keys, protocol: this.address.protocol, route: this });
    this.#sessions.add(id, session);
    return session;
  }

  send(packet: Uint8Array): void {
    this.#dropIfSilent();
    if (this.#connection) {
      this.#unansweredSince ??= performance.now();
      this.#connection.send(packet);
    } else if (performance.now() - this.#triedAt >= FIRST_WAIT_MS) {
      // The links go on probing, which brings the next attempt, until their patience ends.
      this.#connect().catch(() => {});
    }
  }

  /** To be called once the signal has aborted and the links have ended. */
  async close(): Promise<void> {
    await this.#connecting?.catch(() => {});
    await this.#connection?.close();
  }

  async #connect(): Promise<void> {
    this.#dropIfSilent();
    if (this.#connection) return;
    this.#connecting ??= this.#reach().finally(() => {
      this.#connecting = undefined;
      this.#triedAt = performance.now();
    });
    await this.#connecting;
  }

  async #reach(): Promise<void> {
    const transport = await loadTransport(this.address);
    const connection = await withDeadline(
      this.#context.patienceMs,
      this.address.url,
      [this.#closing],
      (signal) => transport.connect(this.address, this.#context, (bytes) => this.#receive(bytes), signal),
    );
    this.#connection = connection;
    this.#unansweredSince = undefined;
    void connection.ended.then(() => this.#lose(connection));
    this.#sessions.probeAll();
  }

  /** A connection can die without a word, as when a router forgets it. */
  #dropIfSilent(): void {
    const [connection, since] = [this.#connection, this.#unansweredSince];
    if (!connection || since === undefined || performance.now() - since < this.#context.patienceMs / 3)
      return;
    this.#connection = undefined;
    void connection.close();
  }

  #lose(connection: Connection): void {
    if (this.#connection !== connection) return;
    this.#connection = undefined;
    this.#sessions.probeAll();
  }

  #receive(bytes: Buffer): void {
    const packet = readPacket(bytes);
    if (!packet) return;
    this.#unansweredSince = undefined;
    if (packet.kind === 'welcome') this.#greeters.get(packet.id)?.(packet.body);
    else if (packet.kind === 'unknown') this.#sessions.get(packet.id)?.disown();
    else if (packet.kind === 'sealed') this.#sessions.deliver(packet, this);
  }
}
