import type { Reason } from '../errors.js';
import type { Ledger } from './ledger.js';

/** Refusals of callers who proved nothing. They are only counted, so that strangers cannot fill the audit log. */
export class UnprovedRefusals {
  readonly #ledger: Ledger;
  readonly #observe: (reason: Reason) => void;
  #counts: Partial<Record<Reason, number>> = {};

  constructor(ledger: Ledger, observe: (reason: Reason) => void) {
    this.#ledger = ledger;
    this.#observe = observe;
  }

  count(reason: Reason): void {
    // That is the service's failure, not the caller's.
    if (reason === 'Unavailable') return;
    this.#add(reason, 1);
    this.#observe(reason);
  }

  /** Writes one record for all since the last. If that fails, they are kept for the next. */
  async record(): Promise<void> {
    const counts = this.#counts;
    if (Object.keys(counts).length === 0) return;
    this.#counts = {};
    try {
      await this.#ledger.write(async (commit) => {
        const act = { actor: 'authority', operation: 'CountRefusals', target: commit.authority.name };
        commit.record(act, undefined, counts);
      });
    } catch (error) {
      for (const [reason, count] of Object.entries(counts)) this.#add(reason as Reason, count);
      throw error;
    }
  }

  #add(reason: Reason, count: number): void {
    this.#counts[reason] = (this.#counts[reason] ?? 0) + count;
  }
}
