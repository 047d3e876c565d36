import type { Ack, LaneFrame, Segment } from './frame.js';

/** A segment counts as lost once one that was sent this much later has arrived. */
const OVERTAKEN = 3;
const FIRST_ROUND_TRIP_MS = 100;
const SHORTEST_WAIT_MS = 40;
const LONGEST_WAIT_MS = 1000;

interface SequencerOptions {
  /** How many segments may be unread, 32 at most. Both sides must have the same. */
  readonly window: number;
  transmit(frame: LaneFrame): void;
  /** There may be something to take, or room to send. */
  changed(): void;
}

/** Gets segments to the other side once and in order, however frames are lost, repeated or reordered. */
export class Sequencer {
  readonly #options: SequencerOptions;

  readonly #unacknowledged = new Map<number, { readonly bytes: Buffer; stamp: number }>();
  #sent = 0;
  #limit: number;
  #stamp = 0;
  #answered = 0;
  /** The stamp of the earliest probe that is still unanswered. */
  #probed: number | undefined;
  #progressAt = 0;
  #timed: { readonly stamp: number; readonly at: number } | undefined;
  #roundTripMs = FIRST_ROUND_TRIP_MS;
  #timeouts = 0;
  #timer: NodeJS.Timeout | undefined;

  readonly #arrived = new Map<number, Buffer>();
  #taken = 0;
  #next = 0;
  #seen = 0;
  #acknowledging = false;
  #stopped = false;

  constructor(options: SequencerOptions) {
    this.#options = options;
    this.#limit = options.window;
  }

  get hasRoom(): boolean {
    return !this.#stopped && this.#sent < this.#limit && this.#unacknowledged.size < this.#options.window;
  }

  /** How many of the segments that were sent are not known to have arrived. */
  get inFlight(): number {
    return this.#unacknowledged.size;
  }

  /** How many segments have arrived without a gap. */
  get received(): number {
    return this.#next;
  }

  /** The first of those that has not been taken. */
  get oldest(): Buffer | undefined {
    return this.#arrived.get(this.#taken);
  }

  /** The last of those, unless it has been taken. */
  get newest(): Buffer | undefined {
    return this.#arrived.get(this.#next - 1);
  }

  /** For how long segments have been in flight without any of them arriving. */
  get stalledMs(): number {
    return this.inFlight > 0 ? performance.now() - this.#progressAt : 0;
  }

  /** Only if it has room. The bytes must not change afterwards. */
  send(bytes: Buffer): void {
    if (this.inFlight === 0) this.#progressAt = performance.now();
    const [index, stamp] = [this.#sent++, this.#nextStamp()];
    this.#unacknowledged.set(index, { bytes, stamp });
    this.#options.transmit({ type: 'segment', stamp, index, bytes });
    this.#watch();
  }

  /** The next segment in order. Taking it makes room for the sender. */
  take(): Buffer | undefined {
    const bytes = this.oldest;
    if (!bytes) return undefined;
    this.#arrived.delete(this.#taken++);
    this.#acknowledge();
    return bytes;
  }

  /** Asks what has arrived, again and again until it is answered. */
  probe(): void {
    if (this.#stopped) return;
    this.#timed = undefined;
    const stamp = this.#nextStamp();
    this.#probed ??= stamp;
    this.#options.transmit({ type: 'probe', stamp });
    this.#watch();
  }

  receive(frame: LaneFrame): void {
    if (frame.type === 'ack') this.#learn(frame);
    else {
      this.#seen = Math.max(this.#seen, frame.stamp);
      if (frame.type === 'segment') this.#keep(frame);
      this.#acknowledge();
    }
    this.#options.changed();
  }

  /** Sends nothing more. What has arrived can still be taken. `delivered` is the other side's last count. */
  stop(delivered = 0): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    for (const index of this.#unacknowledged.keys())
      if (index < delivered) this.#unacknowledged.delete(index);
  }

  #keep({ index, bytes }: Segment): void {
    if (index < this.#next || index >= this.#taken + this.#options.window) return;
    this.#arrived.set(index, bytes);
    while (this.#arrived.has(this.#next)) this.#next++;
  }

  /** One acknowledgement serves for all that happens in a turn of the event loop. */
  #acknowledge(): void {
    if (this.#acknowledging) return;
    this.#acknowledging = true;
    setImmediate(() => {
      this.#acknowledging = false;
      if (this.#stopped) return;
      let held = 0;
      for (const index of this.#arrived.keys()) if (index > this.#next) held += 2 ** (index - this.#next);
      const limit = this.#taken + this.#options.window;
      this.#options.transmit({ type: 'ack', stamp: this.#seen, next: this.#next, limit, held });
    });
  }

  #learn({ stamp, next, limit, held }: Ack): void {
    if (stamp < this.#answered || stamp > this.#stamp) return;
    const now = performance.now();
    const before = { inFlight: this.inFlight, limit: this.#limit };
    this.#answered = stamp;
    this.#limit = Math.max(this.#limit, limit);
    if (this.#timed && stamp >= this.#timed.stamp) {
      this.#roundTripMs += (now - this.#timed.at - this.#roundTripMs) / 4;
      this.#timed = undefined;
    }
    let lostUpTo = stamp - OVERTAKEN;
    if (this.#probed !== undefined && stamp >= this.#probed) {
      lostUpTo = stamp;
      this.#probed = undefined;
    }
    for (const [index, segment] of this.#unacknowledged) {
      if (index < next || Math.floor(held / 2 ** (index - next)) % 2 === 1)
        this.#unacknowledged.delete(index);
      else if (segment.stamp <= lostUpTo) {
        segment.stamp = this.#nextStamp();
        this.#options.transmit({ type: 'segment', stamp: segment.stamp, index, bytes: segment.bytes });
      }
    }
    if (this.inFlight < before.inFlight) this.#progressAt = now;
    if (this.inFlight < before.inFlight || this.#limit > before.limit || !this.#isWaiting()) {
      this.#timeouts = 0;
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    this.#watch();
  }

  #nextStamp(): number {
    this.#timed ??= { stamp: this.#stamp + 1, at: performance.now() };
    return ++this.#stamp;
  }

  /** A full window counts, since the news of more room can be lost too. */
  #isWaiting(): boolean {
    return this.inFlight > 0 || this.#probed !== undefined || this.#sent >= this.#limit;
  }

  /** A timeout sends only a probe, so a slow path is not given everything twice. */
  #watch(): void {
    if (this.#timer || this.#stopped || !this.#isWaiting()) return;
    const usual = Math.max(SHORTEST_WAIT_MS, 2 * this.#roundTripMs);
    const wait = Math.min(usual * 2 ** this.#timeouts, Math.max(usual, LONGEST_WAIT_MS));
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#timeouts++;
      this.probe();
    }, wait);
  }
}
