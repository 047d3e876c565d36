import { makeRoom } from '../cache.js';
import { TrustError } from '../errors.js';
import { linkId, Offer } from './keys.js';
import { type Packet, readPacket, writePacket } from './packet.js';
import { Session } from './session.js';
import { SessionTable } from './session-table.js';
import type { Protocol, Route } from './transport.js';

const MOST_OPENING = 256;

/** The listener's side of all links at one address. It agrees on keys with anyone, in bounded memory. */
export class Reception {
  readonly #protocol: Protocol;
  readonly #patienceMs: number;
  readonly #establish: (session: Session) => Promise<void>;
  readonly #sessions = new SessionTable();
  /** By link ID, the oldest first: the welcome of each session whose handshake is not over. */
  readonly #opening = new Map<string, Uint8Array>();

  /** `establish` settles when the handshake is over, whichever way. */
  constructor(protocol: Protocol, patienceMs: number, establish: (session: Session) => Promise<void>) {
    this.#protocol = protocol;
    this.#patienceMs = patienceMs;
    this.#establish = establish;
  }

  receive(bytes: Buffer, back: Route): void {
    const packet = readPacket(bytes);
    if (packet?.kind === 'hello') {
      const welcome = this.#opening.get(packet.id) ?? this.#begin(packet);
      if (welcome) back.send(welcome);
    } else if (packet?.kind === 'sealed' && !this.#sessions.deliver(packet, back))
      back.send(writePacket('unknown', packet.id));
  }

  #begin({ id, body }: Packet): Uint8Array | undefined {
    if (this.#sessions.get(id) || id !== linkId(body)) return undefined;
    const offer = new Offer('listener');
    const keys = offer.agree(body);
    if (!keys) return undefined;
    const [oldest] = makeRoom(this.#opening, MOST_OPENING) ?? [];
    if (oldest)
      this.#sessions
        .get(oldest)
        ?.fail(new TrustError('CapacityExceeded', `more than ${MOST_OPENING} links are opening at once`));
    const session = new Session({ keys, protocol: this.#protocol, patienceMs: this.#patienceMs });
    const welcome = writePacket('welcome', id, offer.bytes);
    this.#sessions.add(id, session);
    this.#opening.set(id, welcome);
    void this.#establish(session).finally(() => {
      if (this.#opening.get(id) === welcome) this.#opening.delete(id);
    });
    return welcome;
  }
}
