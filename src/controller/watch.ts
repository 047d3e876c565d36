import { SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { Member } from './member.js';

const LONGEST_BETWEEN_PINGS = 5 * SECOND;
const MOST_CONTROLS_A_SECOND = 20_000;

/** Notices a party that hangs, or that floods the Controller with control messages. */
export class Watch {
  /** How long it may go without an answer. A module with a Deadline gets three times that, and at least a second. */
  readonly patienceMs: number;
  readonly #timer: NodeJS.Timeout;
  /** In pings, not in time, so that a Controller that was itself held up blames nobody. */
  #unanswered = 0;
  #second = 0;
  #controls = 0;

  constructor(member: Member, hangMs: number, failed: (error: TrustError) => void) {
    const deadline = member.seat.module?.deadlineMs;
    this.patienceMs = deadline === undefined ? hangMs : Math.min(hangMs, Math.max(3 * deadline, SECOND));
    const interval = Math.min(this.patienceMs / 4, LONGEST_BETWEEN_PINGS);
    this.#timer = setInterval(() => {
      if (member.phase === 'launched' || member.phase === 'greeted') return;
      if (this.#unanswered++ === 0) member.remind(this, () => ({ Type: 'ping' }));
      else if ((this.#unanswered - 1) * interval > this.patienceMs) failed(this.#hung());
    }, interval).unref();
  }

  pong(busyMs: number): void {
    this.#unanswered = 0;
    if (busyMs > this.patienceMs) throw this.#hung();
  }

  /** For the control messages that no credit bounds. */
  count(): void {
    const second = Math.floor(performance.now() / SECOND);
    this.#controls = second === this.#second ? this.#controls + 1 : 1;
    this.#second = second;
    if (this.#controls > MOST_CONTROLS_A_SECOND)
      throw new TrustError(
        'LimitExceeded',
        `it sent more than ${MOST_CONTROLS_A_SECOND} control messages in a second`,
      );
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #hung(): TrustError {
    return new TrustError('Timeout', `it has hung for more than ${this.patienceMs} ms`);
  }
}
