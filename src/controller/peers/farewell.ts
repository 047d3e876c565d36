import { SECOND } from '../../encoding/time.js';
import { TrustError } from '../../errors.js';
import { LONGEST_TIMER } from '../../waiting.js';
import type { Crew } from '../crew.js';
import type { Member } from '../member.js';
import type { Router } from '../router.js';
import type { Topology } from '../topology.js';

/** How long guests may outstay the run's own parties, to read what is queued for them. */
const LONGEST_STAY = 30 * SECOND;

/** Sees a run's guests out, so that none can keep it from its end. */
export class Farewell {
  readonly #crew: Crew;
  readonly #topology: Topology;
  readonly #router: Router;
  readonly #drop: (guest: Member, error: TrustError) => void;

  constructor(
    crew: Crew,
    topology: Topology,
    router: Router,
    drop: (guest: Member, error: TrustError) => void,
  ) {
    this.#crew = crew;
    this.#topology = topology;
    this.#router = router;
    this.#drop = drop;
  }

  /** A guest that writes would otherwise keep an input open for ever, or write for nobody. */
  stopWriters(): void {
    for (const { seat, link } of this.#crew.started().filter(({ seat }) => seat.guest)) {
      const channels = seat.outputs.flatMap(({ name }) => this.#topology.at(seat, 'output', name));
      const isUnread = channels.every(({ to }) => to.seat.state === 'ended');
      if (channels.length > 0 && (this.#router.closing || isUnread))
        link.control({ Type: 'stop', Drain: true });
    }
  }

  /** For those that do not read, or do not leave. */
  dropAfter(ms: number): void {
    const late = new TrustError('Timeout', `the run is ending, and it did not leave within ${ms} ms`);
    for (const guest of [...this.#crew.members].filter(({ seat }) => seat.guest)) {
      const timer = setTimeout(() => this.#drop(guest, late), Math.min(ms, LONGEST_TIMER));
      guest.whenGone(() => clearTimeout(timer));
    }
  }

  /** Starts their time once the run's own parties have all gone. */
  dropIfOver(hangMs: number): void {
    if ([...this.#topology.seats.values()].every(({ state }) => state === 'ended' || state === 'stopped'))
      this.dropAfter(Math.min(LONGEST_STAY, hangMs));
  }
}
