import { setMaxListeners } from 'node:events';
import type { Duplex } from 'node:stream';
import type { Authority } from '../authority/authority.js';
import type { Details } from '../authority/commit.js';
import { orInternalError, quote, TrustError } from '../errors.js';
import { Tasks } from '../tasks.js';
import { type Address, loadTransport, readAddress, withPort } from './address.js';
import { CALLER, OwnCredentials } from './credentials.js';
import { withDeadline } from './deadline.js';
import { Handshake } from './handshake.js';
import type { Side } from './keys.js';
import { Reception } from './reception.js';
import type { Session } from './session.js';
import { type LinkOptions, readSettings, type Settings } from './settings.js';
import type { Listener, Protocol } from './transport.js';
import { Uplink } from './uplink.js';

export type { LinkOptions };

export interface PeerLink {
  /**
   * Reliable, ordered, confidential and authenticated bytes. `end()` delivers all that was written, and then
   * both sides close. A failure destroys it with a TrustError, and `destroy()` tells the other side.
   */
  readonly stream: Duplex;
  readonly protocol: Protocol;
  /** The verified Controller's instance ID, and its authority as `Authority.checkPresented` names it. */
  readonly peer: { readonly id: string; readonly authority: string };
}

/** A Controller's links to others. docs/transports.md describes them. */
export class Links {
  /** The addresses that may be dialled: normalised, and without user, password or authority. */
  readonly peers: readonly string[];
  readonly #authority: Authority;
  readonly #settings: Settings;
  readonly #accept: (link: PeerLink) => void;
  readonly #credentials: OwnCredentials;
  readonly #uplinks: readonly Uplink[];
  readonly #listeners: Listener[] = [];
  readonly #open = new Set<Session>();
  readonly #tasks = new Tasks();
  readonly #closing = new AbortController();
  #listening: Promise<string[]> | undefined;
  #closed: Promise<void> | undefined;

  /** `accept` gets each link that another Controller opens. */
  constructor(authority: Authority, options: LinkOptions, accept: (link: PeerLink) => void) {
    this.#authority = authority;
    this.#settings = readSettings(options);
    this.#accept = accept;
    this.#credentials = new OwnCredentials(authority, this.#settings.name);
    this.#uplinks = this.#settings.peers.map(
      (peer) => new Uplink(peer, this.#settings, this.#closing.signal),
    );
    this.peers = Object.freeze(this.#settings.peers.map(({ url }) => url));
    setMaxListeners(0, this.#closing.signal);
  }

  /** The instance ID under which this Controller is enrolled when it first needs to be. */
  get id(): string {
    return this.#credentials.self.id;
  }

  /** Returns the addresses as they were bound. If one cannot be, none stays open. */
  listen(): Promise<string[]> {
    this.#listening ??= this.#tasks.add(this.#listenAtAll()).catch((error) => {
      this.#listening = undefined;
      throw error;
    });
    return this.#listening;
  }

  /** Opens a link to one of `peers`. The signal only gives up the opening. */
  async dial(address: string, { signal }: { readonly signal?: AbortSignal } = {}): Promise<PeerLink> {
    const { url } = readAddress(address);
    const uplink = this.#uplinks.find((candidate) => candidate.address.url === url);
    if (!uplink)
      throw new TrustError(
        'NotAuthorised',
        `${quote(url)} is not among the peers that the operator has named`,
      );
    return this.#tasks.add(
      withDeadline(this.#settings.patienceMs, url, [this.#closing.signal, signal], async (opening) =>
        this.#establish(await uplink.open(opening), uplink.address, opening),
      ),
    );
  }

  /** Fails the links that are still open, and terminates this Controller's instance. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const reason = new TrustError('Unavailable', 'the Controller is closing');
    for (const session of this.#open) session.fail(reason);
    this.#closing.abort(reason);
    await this.#tasks.settled();
    await Promise.all([...this.#listeners, ...this.#uplinks].map((part) => part.close()));
    await this.#credentials.terminate();
  }

  async #listenAtAll(): Promise<string[]> {
    const bound: string[] = [];
    try {
      for (const address of this.#settings.listen) bound.push(await this.#listenAt(address));
      return bound;
    } catch (error) {
      await Promise.all(this.#listeners.splice(0).map((listener) => listener.close()));
      throw error;
    }
  }

  async #listenAt(address: Address): Promise<string> {
    const { signal } = this.#closing;
    const reception = new Reception(address.protocol, this.#settings.patienceMs, (session) =>
      this.#tasks.add(this.#admit(session, address)),
    );
    const transport = await loadTransport(address);
    const listener = await withDeadline(this.#settings.patienceMs, address.url, [signal], (starting) =>
      transport.listen(
        address,
        this.#settings,
        (packet, back) => signal.aborted || reception.receive(packet, back),
        starting,
      ),
    );
    this.#listeners.push(listener);
    return withPort(address, listener.port);
  }

  async #admit(session: Session, address: Address): Promise<void> {
    try {
      this.#accept(
        await withDeadline(this.#settings.patienceMs, address.url, [this.#closing.signal], (opening) =>
          this.#establish(session, address, opening),
        ),
      );
    } catch (error) {
      session.fail(orInternalError(error));
    }
  }

  async #establish(session: Session, address: Address, opening: AbortSignal): Promise<PeerLink> {
    const giveUp = (): void =>
      session.fail(
        opening.reason instanceof TrustError
          ? opening.reason
          : new TrustError('Unavailable', 'the dialler has given up'),
      );
    if (opening.aborted) giveUp();
    opening.addEventListener('abort', giveUp);
    const handshake = new Handshake(session, {
      authority: this.#authority,
      credentials: this.#credentials,
      accepts: (name) => this.#accepts(name, session.keys.side, address),
      verified: () => this.#reserve(session),
    });
    const peer = await this.#shakeHands(session, handshake, address);
    void this.#tasks.add(this.#watch(session, handshake, peer.id));
    return { stream: session.handOver(), protocol: session.protocol, peer };
  }

  /** Records how it went, unless a caller has proved nothing. */
  async #shakeHands(
    session: Session,
    handshake: Handshake,
    { url, protocol }: Address,
  ): Promise<PeerLink['peer']> {
    const { side } = session.keys;
    const details = { side, protocol, address: url };
    try {
      const { instanceId: id, authority } = await (side === 'dialler'
        ? handshake.dial()
        : handshake.listen());
      await this.#record('AcceptLink', id, undefined, { ...details, authority });
      return { id, authority };
    } catch (error) {
      const reason = orInternalError(error);
      session.fail(reason);
      const target = handshake.proved ?? (side === 'dialler' ? url : undefined);
      if (target === undefined) this.#authority.countUnproved(reason.code);
      else await this.#record('AcceptLink', target, reason, details).catch(() => {});
      throw reason;
    }
  }

  /** An address to dial is for one authority. A listener is for its own, and those that are admitted. */
  async #accepts(name: string, side: Side, { authority }: Address): Promise<boolean> {
    if (authority !== undefined) return name === authority;
    return (
      (side === 'listener' && this.#settings.admit.includes(name)) || name === (await this.#authority.name())
    );
  }

  #reserve(session: Session): void {
    const { maxLinks } = this.#settings;
    if (this.#open.size >= maxLinks)
      throw new TrustError('CapacityExceeded', `the limit of ${maxLinks} open links is reached`);
    session.openStream();
    this.#open.add(session);
    session.ended.addEventListener('abort', () => this.#open.delete(session));
  }

  /** Ends the link when trust does, and records that. */
  async #watch(session: Session, handshake: Handshake, peer: string): Promise<void> {
    const reason = await handshake.watch(this.#settings).catch(orInternalError);
    if (session.ended.aborted) return;
    session.fail(reason);
    await this.#record('CloseLink', peer, reason).catch(() => {});
  }

  #record(operation: string, target: string, refusal?: TrustError, details?: Details): Promise<void> {
    return this.#authority.record({ actor: CALLER.actor, operation, target }, refusal, details);
  }
}
