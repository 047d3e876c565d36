import { Changes } from '../../waiting.js';
import { PARTING_MS } from '../transport.js';

/** What a waiting packet is taken to cost beyond its bytes, so that small ones are bounded too. */
const OVERHEAD_BYTES = 256;

/** Sends packets in order, a few at a time, and drops those for which there is no room. */
export class Outbox {
  readonly #width: number;
  readonly #waiting = new Set<{ readonly bytes: number; readonly send: () => Promise<unknown> }>();
  readonly #changes = new Changes();
  #bytes = 0;
  #sending = 0;

  constructor(width: number) {
    this.#width = width;
  }

  add(packet: Uint8Array, backlog: number, send: () => Promise<unknown>): void {
    if (this.#bytes >= backlog) return;
    const bytes = packet.length + OVERHEAD_BYTES;
    this.#bytes += bytes;
    this.#waiting.add({ bytes, send });
    if (this.#sending < this.#width) void this.#work();
  }

  /** Waits a moment for what it holds to leave, and drops the rest. */
  async drain(): Promise<void> {
    await this.#changes.until(() => this.#sending === 0, AbortSignal.timeout(PARTING_MS)).catch(() => {});
    this.#waiting.clear();
  }

  async #work(): Promise<void> {
    this.#sending++;
    for (const entry of this.#waiting) {
      this.#waiting.delete(entry);
      await entry.send().catch(() => {});
      this.#bytes -= entry.bytes;
    }
    this.#sending--;
    this.#changes.notify();
  }
}
