import { Duplex } from 'node:stream';
import { TrustError } from '../errors.js';
import type { LaneFrame } from './frame.js';
import { Sequencer } from './sequencer.js';

const WINDOW = 32;
/** An empty segment is the end of the stream. */
const END = Buffer.alloc(0);

type Done = (error?: Error | null) => void;

interface Carrier {
  readonly segmentBytes: number;
  transmit(frame: LaneFrame): void;
  /** The stream needs the link no more. */
  release(reason: TrustError): void;
}

/** A link's bytes. Writes of one turn of the event loop share segments, and large ones are cut up. */
export class LinkStream extends Duplex {
  readonly lane: Sequencer;
  readonly #carrier: Carrier;
  #writing: { readonly chunks: Buffer[]; readonly done: Done } | undefined;
  /** The segment that is being filled. It is a copy, so a writer may reuse its buffer once called back. */
  #batch: Buffer | undefined;
  #filled = 0;
  #flushing = false;
  #ending: Done | undefined;
  #sentEnd = false;
  #tookEnd = false;
  #wanted = false;
  #handedOver = false;
  #parted: TrustError | undefined;

  constructor(carrier: Carrier) {
    super({ allowHalfOpen: false, highWaterMark: carrier.segmentBytes });
    this.#carrier = carrier;
    this.lane = new Sequencer({ window: WINDOW, transmit: carrier.transmit, changed: () => this.#advance() });
    // The other side must not be able to end the process, also while nobody listens for errors.
    this.on('error', () => {});
  }

  /** Its user is about to get it, and has this turn of the event loop to listen for its end. */
  handOver(): this {
    if (this.errored) throw this.errored;
    setImmediate(() => {
      this.#handedOver = true;
      this.#advance();
    });
    return this;
  }

  /** The other side has left. If it ended its stream first and nothing of ours is lost, that is no failure. */
  part(reason: TrustError): void {
    const lost = this.#writing || this.#filled > 0 || this.lane.inFlight > (this.#sentEnd ? 1 : 0);
    if (lost || !this.#hasAll()) this.destroy(reason);
    else {
      this.#parted = reason;
      this.#advance();
    }
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    this.#writing = { chunks: writes.map(({ chunk }) => chunk).reverse(), done };
    if (this.#parted) this.destroy(this.#parted);
    else this.#fill();
  }

  override _final(done: Done): void {
    this.#ending = done;
    this.#advance();
  }

  override _read(): void {
    this.#wanted = true;
    this.#deliver();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#carrier.release(error instanceof TrustError ? error : closed());
    this.#writing?.done(error ?? closed());
    this.#writing = undefined;
    done(error);
  }

  #advance(): void {
    if (this.destroyed) return;
    this.#fill();
    this.#deliver();
    if (this.#ending) this.#finish(this.#ending);
    // Without waiting for the reader, who can take the rest at leisure.
    if (this.#sentEnd && this.lane.inFlight === 0 && this.#hasAll()) this.#carrier.release(closed());
  }

  #fill(): void {
    const writing = this.#writing;
    while (writing && this.lane.hasRoom) {
      const chunk = writing.chunks.pop();
      if (!chunk) break;
      this.#batch ??= Buffer.allocUnsafeSlow(this.#carrier.segmentBytes);
      const copied = chunk.copy(this.#batch, this.#filled);
      this.#filled += copied;
      if (copied < chunk.length) writing.chunks.push(chunk.subarray(copied));
      if (this.#filled === this.#batch.length) this.#flush();
    }
    if (this.#filled > 0 && !this.#flushing) {
      this.#flushing = true;
      setImmediate(() => {
        this.#flushing = false;
        this.#flush();
      });
    }
    if (writing?.chunks.length !== 0) return;
    this.#writing = undefined;
    writing.done();
  }

  /** A batch is begun only when the lane has room, so only a lane that has stopped lacks it here. */
  #flush(): void {
    if (!this.#batch || this.#filled === 0 || !this.lane.hasRoom) return;
    const bytes = Buffer.from(this.#batch.subarray(0, this.#filled));
    this.#filled = 0;
    this.lane.send(bytes);
  }

  #finish(done: Done): void {
    this.#flush();
    if (!this.#sentEnd && this.lane.hasRoom) {
      this.#sentEnd = true;
      this.lane.send(END);
    }
    if (!this.#parted && !(this.#sentEnd && this.lane.inFlight === 0)) return;
    this.#ending = undefined;
    done();
  }

  #deliver(): void {
    // The end needs no room, so a stream that is only written to closes as well.
    const endIsDue = (): boolean => this.#handedOver && this.lane.oldest?.length === 0;
    while (!this.#tookEnd && !this.destroyed && (this.#wanted || endIsDue())) {
      const bytes = this.lane.take();
      if (!bytes) return;
      this.#tookEnd = bytes.length === 0;
      this.#wanted = false;
      if (this.push(this.#tookEnd ? null : bytes)) this.#wanted = true;
      if (this.#tookEnd) this.read(0);
    }
  }

  #hasAll(): boolean {
    return this.#tookEnd || this.lane.newest?.length === 0;
  }
}

function closed(): TrustError {
  return new TrustError('Unavailable', 'the link was closed');
}
