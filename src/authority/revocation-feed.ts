import type { WithdrawnRow } from '../database/queries.js';
import { HOUR, SECOND } from '../encoding/time.js';
import type { View } from './commit.js';
import type { Ledger } from './ledger.js';
import { signChange, signList, withdrawnAfter } from './revocation.js';

/** Writes by this process arrive at once. This is for those of another, such as a command. */
const POLL_MS = 250;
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
  readonly #subscribers = new Set<Subscriber>();
  #list: (Mark & { text: string }) | undefined;
  #sent: Mark | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  list(): Promise<string> {
    return this.#ledger.read((view) => this.#currentList(view));
  }

  /** Sends the whole list, and then every change. Returns the function that unsubscribes. */
  subscribe(subscriber: Subscriber): Promise<() => void> {
    return this.#ledger.read(async (view) => {
      // The others catch up first, so that all subscribers stand at the same number.
      await this.#publish(view);
      subscriber.update({ kind: 'list', text: await this.#currentList(view), withdrawn: [] });
      if (this.#subscribers.size === 0) this.#sent = markOf(view);
      this.#subscribers.add(subscriber);
      this.#timer ??= setInterval(() => this.poll(), POLL_MS).unref();
      return () => this.#remove(subscriber);
    });
  }

  /** Sends whatever is due. It never throws. */
  async poll(): Promise<void> {
    if (this.#subscribers.size === 0) return;
    try {
      await this.#ledger.read((view) => this.#publish(view));
    } catch (error) {
      this.failAll(error);
    }
  }

  failAll(error: unknown): void {
    for (const subscriber of this.#subscribers) {
      this.#remove(subscriber);
      subscriber.fail(error);
    }
  }

  async #publish(view: View): Promise<void> {
    const [sent, mark] = [this.#sent, markOf(view)];
    if (this.#subscribers.size === 0 || !sent || isFresh(sent, mark)) return;
    const withdrawn = await withdrawnAfter(view, sent.number);
    const update: Update =
      mark.anchors === sent.anchors && Math.floor(mark.at / HOUR) === Math.floor(sent.at / HOUR)
        ? { kind: 'change', text: JSON.stringify(signChange(view, sent.number, withdrawn)), withdrawn }
        : { kind: 'list', text: await this.#currentList(view), withdrawn };
    this.#sent = mark;
    // A subscriber that comes back would refuse a list that is older than this change.
    if (update.kind === 'change') this.#list = undefined;
    for (const subscriber of this.#subscribers) subscriber.update(update);
  }

  async #currentList(view: View): Promise<string> {
    const mark = markOf(view);
    if (!this.#list || !isFresh(this.#list, mark))
      this.#list = { ...mark, text: JSON.stringify(await signList(view)) };
    return this.#list.text;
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

function isFresh(earlier: Mark, present: Mark): boolean {
  return (
    earlier.number === present.number &&
    earlier.anchors === present.anchors &&
    Math.abs(present.at - earlier.at) < HEARTBEAT
  );
}
