import { asRefusal, orInternalError, printable, quote, TrustError } from '../../errors.js';
import type { HostControl, PeerControl } from '../../generated/types.js';
import type { Limits } from '../../limits.js';
import { readAddress } from '../../link/address.js';
import { type LinkOptions, Links, type PeerLink } from '../../link/links.js';
import { Tasks } from '../../tasks.js';
import { type Guests, JOIN_EXTERNAL } from './guests.js';
import { HOST_MODULE, host, type Offer } from './hosting.js';
import { type Protege, Sponsor } from './sponsor.js';
import { unexpected, Wire } from './wire.js';

/** The other Controllers: those that this one calls, and what it does for those that call it. */
export class Peers {
  /** The runs that guests may ask for. */
  readonly runs = new Set<Guests>();
  readonly #offer: Offer;
  readonly #limits: Limits;
  readonly #mostHosted: number;
  readonly #links: Links;
  readonly #sponsors = new Set<Sponsor>();
  readonly #tasks = new Tasks();
  readonly #wires = new Set<Wire>();
  #hosted = 0;
  #closed = false;

  constructor(options: LinkOptions, offer: Offer, limits: Limits, mostHosted: number) {
    this.#offer = offer;
    this.#limits = limits;
    this.#mostHosted = mostHosted;
    this.#links = new Links(offer.authority, options, (link) =>
      this.#track(this.#answer(this.#wireOn(link))),
    );
  }

  /** Those that the operator has configured. No other is ever contacted. */
  get addresses(): readonly string[] {
    return this.#links.peers;
  }

  knows(address: string): boolean {
    try {
      return this.addresses.includes(readAddress(address).url);
    } catch (error) {
      asRefusal(error);
      return false;
    }
  }

  checkKnown(address: string): void {
    if (!this.knows(address))
      throw new TrustError('NotFound', 'the address is not that of a configured peer');
  }

  listen(): Promise<string[]> {
    return this.#links.listen();
  }

  async dial(address: string, signal?: AbortSignal): Promise<Wire> {
    return this.#wireOn(await this.#links.dial(address, { signal }));
  }

  sponsor(wire: Wire, protege: Protege): Sponsor {
    const sponsor = new Sponsor(this.#offer.authority, this.#limits, wire, protege);
    this.#sponsors.add(sponsor);
    this.#track(sponsor.finished.finally(() => this.#sponsors.delete(sponsor)));
    if (this.#closed) sponsor.end(closing());
    return sponsor;
  }

  /** Ends the modules that run here for others, and lets each link carry its last word. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const sponsor of this.#sponsors) sponsor.end(closing());
    for (const wire of this.#wires) wire.close(closing());
    await this.#tasks.settled();
    await this.#links.close();
  }

  #wireOn(link: PeerLink): Wire {
    const wire = new Wire(link, this.#limits);
    this.#wires.add(wire);
    this.#track(wire.closed.finally(() => this.#wires.delete(wire)));
    // Without waiting for the peer, who could otherwise put off the close with one link after another.
    if (this.#closed) link.stream.destroy(closing());
    return wire;
  }

  #track(work: Promise<void>): void {
    this.#tasks.add(work).catch(() => {});
  }

  async #answer(wire: Wire): Promise<void> {
    let request: PeerControl | undefined;
    try {
      request = await wire.next();
      await this.#perform(wire, request);
    } catch (error) {
      const refusal = orInternalError(error);
      wire.close(refusal);
      if (request?.Type !== 'host' && request?.Type !== 'join') return;
      const operation = request.Type === 'host' ? HOST_MODULE : JOIN_EXTERNAL;
      await this.#offer.authority.record(
        { actor: wire.far.peer.id, operation, target: printable(request.Workflow) },
        refusal,
      );
    }
  }

  async #perform(wire: Wire, request: PeerControl): Promise<void> {
    if (request.Type === 'host') return this.#host(wire, request);
    if (request.Type !== 'list' && request.Type !== 'join') unexpected();
    const open = [...this.runs].filter((guests) => guests.isOpenTo(request));
    if (request.Type === 'list') {
      wire.say({ Type: 'runs', Runs: open.map((guests) => guests.describe()) });
      return wire.close();
    }
    const guests = open.find(({ run }) => run.id === request.Run);
    if (!guests)
      throw new TrustError('NotFound', `no such run of ${quote(request.Workflow)} takes guests here`);
    guests.admit(wire, request);
  }

  async #host(wire: Wire, request: HostControl): Promise<void> {
    // It would get our authority's credentials under an ID that this run has, or will need for a restart.
    if (wire.far.peer.id !== this.#links.id && [...this.runs].some(({ run }) => run.id === request.Run))
      throw new TrustError('IdentifierTaken', 'the run is one of our own');
    if (this.#hosted >= this.#mostHosted)
      throw new TrustError(
        'CapacityExceeded',
        `the limit of ${this.#mostHosted} modules for peers is reached`,
      );
    this.#hosted++;
    try {
      const protege = await host(this.#offer, request);
      const { ended } = this.sponsor(wire, protege);
      const act = { actor: wire.far.peer.id, operation: HOST_MODULE, target: protege.subject.instanceId };
      await this.#offer.authority.record(act);
      await ended;
    } finally {
      this.#hosted--;
    }
  }
}

function closing(): TrustError {
  return new TrustError('Unavailable', 'it is shutting down');
}
