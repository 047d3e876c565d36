import type { WithdrawnRow } from '../database/queries.js';
import { type Clock, HOUR, SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import { Turns } from '../waiting.js';
import type { View } from './commit.js';
import type { Ledger } from './ledger.js';
import { signChange, signList, withdrawnAfter } from './revocation.js';

const PACES = {
  /** Writes by this process arrive at once. Polling is for those of another, such as a command. */
  alone: { pollMs: 250, listAge: 15 * SECOND, grace: 0 },
  /**
   * Others' writes are announced, and polling is the safety net. A list is kept briefly, since a subscriber
   * that comes from another replica refuses one older than its last. Subscribers outlast a restart of the database.
   */
  replica: { pollMs: 2 * SECOND, listAge: SECOND, grace: 30 * SECOND },
};
const HEARTBEAT = 15 * SECOND;

export interface Update {
  /** A whole list starts a subscription, follows each change of the anchors, and comes hourly, so that a subscriber's copy does not grow for ever. */
  readonly kind: 'list' | 'change';
  /** The signed RevocationList or RevocationChange, as JSON. */
  readonly text: string;
  /** What has been withdrawn since the update before. */
  readonly withdrawn: readonly WithdrawnRow[];
}

export interface Subscriber {
  update(update: Update): void;
  /** The feed cannot tell what has been revoked. Nothing more comes. */
  fail(error: unknown): void;
}

interface Mark {
  readonly number: number;
  /** Tells of the signer, and of every change to the anchors. */
  readonly anchors: string;
  readonly at: number;
}

/** Publishes the revocation list, and tells subscribers of each change, signed once for all of them. */
export class RevocationFeed {
  readonly #ledger: Ledger;
  readonly #clock: Clock;
  readonly #pace: (typeof PACES)['alone'];
  readonly #subscribers = new Set<Subscriber>();
  /** Reads can overtake each other on PostgreSQL, and the feed must never go back. */
  readonly #turns = new Turns();
  readonly #nextList = this.#sharedRead(async (view) => (await this.#currentList(view)).text);
  readonly #nextPoll = this.#sharedRead((view) => this.#publish(view));
  /** All who join get the same update, and so can share its bytes. */
  #list: (Mark & { update: Update }) | undefined;
  #sent: Mark | undefined;
  /** When the subscribers last knew all that there was to know. */
  #currentAt = 0;
  #signedAt: number | undefined;
  #joining = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(ledger: Ledger, clock: Clock) {
    this.#ledger = ledger;
    this.#clock = clock;
    this.#pace = ledger.replica ? PACES.replica : PACES.alone;
    if (ledger.replica) ledger.replica.onNews = () => this.poll();
  }

  get subscribers(): number {
    return this.#subscribers.size;
  }

  /** When this process last signed a list or a change, if it has. */
  get signedAt(): number | undefined {
    return this.#signedAt;
  }

  list(): Promise<string> {
    return this.#nextList();
  }

  /** Sends the whole list, and then every change. Returns the function that unsubscribes. */
  subscribe(subscriber: Subscriber): Promise<() => void> {
    this.#joining++;
    return this.#turns
      .take(() => this.#ledger.read((view) => this.#add(view, subscriber)))
      .finally(() => this.#joining--);
  }

  /** Sends whatever is due. It never throws. */
  async poll(): Promise<void> {
    // One that is joining may have been given a list from before the news.
    if (this.#subscribers.size + this.#joining === 0) return;
    try {
      await this.#nextPoll();
    } catch (error) {
      const isAway = error instanceof TrustError && error.code === 'Unavailable';
      if (!isAway || Math.abs(this.#clock() - this.#currentAt) >= this.#pace.grace) this.failAll(error);
    }
  }

  failAll(error: unknown): void {
    for (const subscriber of this.#subscribers) {
      this.#remove(subscriber);
      subscriber.fail(error);
    }
  }

  /** All who ask before the read has begun share it. So the line stays short, and nobody is answered from before they asked. */
  #sharedRead<T>(work: (view: View) => Promise<T>): () => Promise<T> {
    let next: Promise<T> | undefined;
    return () =>
      (next ??= this.#turns.take(() => {
        next = undefined;
        return this.#ledger.read(work);
      }));
  }

  async #add(view: View, subscriber: Subscriber): Promise<() => void> {
    // The others catch up first, so that all subscribers stand at the same number.
    await this.#publish(view);
    subscriber.update(await this.#currentList(view));
    if (this.#subscribers.size === 0) this.#sent = markOf(view);
    this.#subscribers.add(subscriber);
    this.#timer ??= setInterval(() => this.poll(), this.#pace.pollMs).unref();
    return () => this.#remove(subscriber);
  }

  async #publish(view: View): Promise<void> {
    const [sent, mark] = [this.#sent, markOf(view)];
    if (this.#subscribers.size > 0 && sent && !isFresh(sent, mark, HEARTBEAT))
      await this.#send(view, sent, mark);
    this.#currentAt = view.now;
  }

  async #send(view: View, sent: Mark, mark: Mark): Promise<void> {
    const withdrawn = await withdrawnAfter(view, sent.number);
    const update: Update =
      mark.anchors === sent.anchors && Math.floor(mark.at / HOUR) === Math.floor(sent.at / HOUR)
        ? { kind: 'change', text: JSON.stringify(signChange(view, sent.number, withdrawn)), withdrawn }
        : { ...(await this.#currentList(view)), withdrawn };
    this.#sent = mark;
    this.#signedAt = view.now;
    // A subscriber that comes back would refuse a list that is older than this change.
    if (update.kind === 'change') this.#list = undefined;
    for (const subscriber of this.#subscribers) subscriber.update(update);
  }

  async #currentList(view: View): Promise<Update> {
    const mark = markOf(view);
    if (!this.#list || !isFresh(this.#list, mark, this.#pace.listAge)) {
      const text = JSON.stringify(await signList(view));
      this.#list = { ...mark, update: { kind: 'list', text, withdrawn: [] } };
      this.#signedAt = view.now;
    }
    return this.#list.update;
  }

  #remove(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    if (this.#subscribers.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

function markOf({ authority, anchors, now }: View): Mark {
  return {
    number: authority.revocation_number,
    anchors: `${anchors.active(now).id} ${anchors.version}`,
    at: now,
  };
}

function isFresh(earlier: Mark, present: Mark, greatestAge: number): boolean {
  return (
    earlier.number === present.number &&
    earlier.anchors === present.anchors &&
    Math.abs(present.at - earlier.at) < greatestAge
  );
}
