import { type Frame, makeFrame } from '../envelope/frame.js';
import { TrustError } from '../errors.js';
import type { DropCause, FrameBinding, StreamNotice, TakenControl } from '../generated/types.js';
import { signStatement } from '../objects/statement.js';
import { LONGEST_TIMER } from '../waiting.js';
import type { RunContext } from './context.js';
import type { Member } from './member.js';
import { type Channel, countDropped, mayDrop } from './topology.js';

/** How much more a sender may send. Its last message may pass the bytes, so that one of any size fits. */
export interface Room {
  readonly messages: number;
  readonly bytes: number;
}

export const NO_ROOM: Room = { messages: 0, bytes: 0 };

/** The credit that a sender has where no reader can hold it up. */
export function freeRoom({ limits }: RunContext): Room {
  return { messages: 16, bytes: limits.queueBytes };
}

/** An admitted frame, with the key wrap of its epoch. */
export interface Item {
  readonly frame: Frame;
  readonly wrap: Frame;
  readonly sequence: number;
  readonly kind: FrameBinding['Kind'];
  /** With the key wrap, if it is the first of its epoch. */
  readonly bytes: number;
  readonly admittedAt: number;
}

interface Sent extends Omit<Item, 'frame' | 'wrap'> {
  recalled?: DropCause;
}

/**
 * A channel between two particular processes. A message waits here while its reader is paused, or where a
 * newer one may push it out; then in the reader, until that reports it taken.
 */
export class Lane {
  readonly channel: Channel;
  readonly sender: Member;
  readonly reader: Member;
  readonly route: number;
  /** Whether it takes more frames. */
  open = true;
  readonly #run: RunContext;
  readonly #wake: (lane: Lane) => void;
  readonly #lossy: boolean;
  readonly #depth: number;
  #queue: Item[] = [];
  #sent: Sent[] = [];
  #last = { sequence: 0, wrap: undefined as Frame | undefined };
  #reported = { Sequence: 0, Count: 0 };
  #gapCause: DropCause = 'NoReader';
  #closing: DropCause | undefined;
  #expiry: NodeJS.Timeout | undefined;

  /** `wake` is called when time has passed, and the lane is to be pumped. */
  constructor(
    run: RunContext,
    channel: Channel,
    [sender, reader]: [Member, Member],
    inRounds: boolean,
    wake: (lane: Lane) => void,
  ) {
    this.channel = channel;
    this.sender = sender;
    this.reader = reader;
    this.route = reader.newRoute();
    this.#run = run;
    this.#wake = wake;
    this.#lossy = !inRounds && mayDrop(channel.to.port);
    // The end of a round needs a place beside the round's value.
    this.#depth = channel.to.port.depth + Number(inRounds);
  }

  /** Messages that have been admitted, and neither taken nor dropped. */
  get pending(): number {
    return countData(this.#queue) + countData(this.#sent);
  }

  /** The size of all that is pending. */
  get bytes(): number {
    return countBytes(this.#queue) + countBytes(this.#sent);
  }

  /** Nothing more will pass, or be reported. */
  get finished(): boolean {
    return !this.open && !this.#closing && this.#queue.length + this.#sent.length === 0;
  }

  get room(): Room {
    if (this.#lossy && this.channel.to.port.overflow !== 'Block') return freeRoom(this.#run);
    return {
      messages: Math.max(0, this.#depth - this.#queue.length - this.#sent.length),
      bytes: Math.max(0, this.#run.limits.queueBytes - this.bytes),
    };
  }

  /** Takes one message, or a whole chain. */
  offer(items: readonly Item[]): void {
    for (const item of items) this.#enqueue(item);
    this.pump();
  }

  #enqueue(item: Item): void {
    const { overflow } = this.channel.to.port;
    const overflows = (): boolean => this.#lossy && item.kind === 'data' && this.#isFull();
    if (overflow === 'DropNewest' && overflows()) {
      this.#drop([item], 'Overflow');
      return;
    }
    while (overflow === 'DropOldest' && overflows()) {
      if (this.#sent.some(({ recalled }) => !recalled)) this.#recall('Overflow');
      else this.#drop(this.#queue.splice(0, 1), 'Overflow');
    }
    this.open &&= item.kind !== 'end';
    this.#queue.push(item);
  }

  /** Forwards what may go. Where messages can be dropped the reader holds only one, so that the rest stay in reach. */
  pump(): void {
    this.#expire();
    if (!this.reader.receiving) return;
    // The boundary gets the rest of an ended stream, so that the run can finish before its outputs are read.
    const oneByOne = this.#lossy && (this.open || this.reader.seat.module !== undefined);
    for (
      let next = this.#queue[0];
      next && !(oneByOne && next.kind === 'data' && this.#sent.length > 0);
      next = this.#queue[0]
    ) {
      if (!this.reader.mayReceive()) return;
      this.#forward(next);
      this.#queue.shift();
    }
    if (!this.#closing || this.#queue.length > 0) return;
    this.#notify('close', this.#last.sequence, this.#closing);
    this.#closing = undefined;
  }

  /** Checks a report at once, and returns the function that acts on it. */
  taken({ Sequence, Count }: TakenControl): () => void {
    const before = this.#reported;
    const covered = this.#sent.filter(({ sequence }) => sequence > before.Sequence && sequence <= Sequence);
    const used = Count - before.Count;
    if (covered.at(-1)?.sequence !== Sequence || used < 0 || used > countData(covered)) {
      throw new TrustError('ProtocolViolation', 'it reports taking a message that was not waiting for it');
    }
    this.#reported = { Sequence, Count };
    return () => {
      if (!covered.every((item) => this.#sent.includes(item))) return;
      this.#sent = this.#sent.filter(({ sequence }) => sequence > Sequence);
      this.channel.account.delivered += used;
      countDropped(
        this.channel.account,
        covered.find(({ recalled }) => recalled)?.recalled ?? 'ReaderFailed',
        countData(covered) - used,
      );
      this.pump();
    };
  }

  /** Drops all that is pending. One that the reader takes in the meantime counts as delivered. */
  purge(cause: DropCause): void {
    this.#drop(this.#queue, cause);
    this.#queue = this.#queue.filter(({ kind }) => kind === 'end');
    this.#recall(cause);
    this.pump();
  }

  /** Ends it in the sender's place, behind what is queued. */
  close(cause: DropCause): void {
    if (!this.open) return;
    this.open = false;
    this.#closing = cause;
    this.pump();
  }

  /** The reader has gone. What the boundary still holds can be read after the run, and so counts as delivered. */
  abandon(cause: DropCause, readerKeeps = false): void {
    const { account } = this.channel;
    if (readerKeeps) account.delivered += countData(this.#sent.splice(0));
    countDropped(account, cause, this.pending);
    [this.#queue, this.#sent, this.open, this.#closing] = [[], [], false, undefined];
    clearTimeout(this.#expiry);
  }

  #isFull(): boolean {
    const held = this.#sent.filter(({ recalled }) => !recalled);
    return (
      this.#queue.length + held.length >= this.#depth ||
      countBytes(this.#queue) + countBytes(held) >= this.#run.limits.queueBytes
    );
  }

  #forward({ frame, wrap, ...item }: Item): void {
    const { route, reader } = this;
    if (item.sequence > this.#last.sequence + 1) this.#notify('gap', item.sequence - 1, this.#gapCause);
    if (wrap !== this.#last.wrap) reader.forward({ ...wrap, route });
    reader.forward({ ...frame, route });
    this.#last = { sequence: item.sequence, wrap };
    if (item.kind !== 'end') this.#sent.push(item);
  }

  #expire(): void {
    const { maxAgeMs } = this.channel.to.port;
    if (maxAgeMs === undefined || !this.#lossy) return;
    const now = this.#run.authority.clock();
    const isOld = ({ kind, admittedAt }: Omit<Sent, 'sequence'>): boolean =>
      kind === 'data' && now - admittedAt > maxAgeMs;
    this.#drop(this.#queue.filter(isOld), 'MaxAge');
    this.#queue = this.#queue.filter((item) => !isOld(item));
    this.#recall('MaxAge', this.#sent.filter(isOld));
    const oldest =
      this.#sent.find(({ recalled }) => !recalled) ?? this.#queue.find(({ kind }) => kind === 'data');
    clearTimeout(this.#expiry);
    if (oldest)
      this.#expiry = setTimeout(
        () => this.#wake(this),
        Math.min(oldest.admittedAt + maxAgeMs + 1 - now, LONGEST_TIMER),
      ).unref();
  }

  #drop(items: readonly Item[], cause: DropCause): void {
    if (items.length > 0) this.#gapCause = cause;
    countDropped(this.channel.account, cause, countData(items));
  }

  /** Takes back the oldest of what the reader holds, by default all of it. */
  #recall(cause: DropCause, oldest = this.#sent): void {
    const held = oldest.filter(({ recalled }) => !recalled);
    for (const item of held) item.recalled = cause;
    const last = held.at(-1);
    if (last) this.#notify('recall', last.sequence, cause);
  }

  #notify(Kind: StreamNotice['Kind'], Through: number, Cause: DropCause): void {
    const { id, signer } = this.#run;
    const content = {
      Type: 'mpai-ptf/stream-notice',
      Run: id,
      Reader: this.reader.id,
      Route: this.route,
      Kind,
      Through,
      Cause,
    } as const;
    this.reader.forward(
      makeFrame('notice', this.route, signStatement<StreamNotice>({ id, signer }, content)),
    );
  }
}

export function countBytes(items: readonly Pick<Item, 'bytes'>[]): number {
  return items.reduce((sum, { bytes }) => sum + bytes, 0);
}

function countData(items: readonly Pick<Item, 'kind'>[]): number {
  return items.reduce((count, { kind }) => count + Number(kind === 'data'), 0);
}
