import { follow } from '../client/subscription.js';
import { parseJson } from '../encoding/json.js';
import type { TrustError } from '../errors.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { readListOrChange } from '../verify/revocation.js';
import { DEFAULT_SKEW } from '../verify/trust.js';
import { followPartner, newsOf } from './foreign-anchors.js';
import type { Ledger } from './ledger.js';

interface Follower {
  readonly url: string;
  readonly stop: AbortController;
  readonly ended: Promise<void>;
}

/**
 * Follows the list of each partner whose address the operator has given. A partner's anchors are stored;
 * its list is held in memory, so until that has arrived, its credentials are refused.
 */
export class Federation {
  readonly #ledger: Ledger;
  readonly #failed: (error: TrustError, partner: string) => void;
  readonly #followers = new Map<string, Follower>();
  #version: string | undefined;
  #closed = false;

  constructor(ledger: Ledger, failed: (error: TrustError, partner: string) => void) {
    this.#ledger = ledger;
    this.#failed = failed;
  }

  /** Starts and stops followers, to match the stored anchors. */
  async adjust(): Promise<void> {
    const anchors = await this.#ledger.read((view) => view.anchors);
    if (this.#closed || anchors.version === this.#version) return;
    this.#version = anchors.version;
    const wanted = new Map(
      anchors.foreign().flatMap(({ line, row }) => (row.list_url ? [[line, row.list_url] as const] : [])),
    );
    for (const [line, { url, stop }] of this.#followers) {
      if (wanted.get(line) === url) continue;
      stop.abort();
      this.#followers.delete(line);
    }
    for (const [line, url] of wanted)
      if (!this.#followers.has(line)) this.#followers.set(line, this.#follow(line, url));
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { stop } of this.#followers.values()) stop.abort();
    await Promise.all([...this.#followers.values()].map(({ ended }) => ended));
  }

  #follow(line: string, url: string): Follower {
    const stop = new AbortController();
    const ended = follow({
      listUrl: url,
      maxBytes: DEFAULT_LIMITS.listBytes,
      signal: stop.signal,
      update: (text) => this.#update(line, text),
      failed: (error) => this.#failed(error, line),
    });
    return { url, stop, ended };
  }

  async #update(line: string, text: string | Uint8Array): Promise<void> {
    const list = readListOrChange(parseJson(text, { maxBytes: DEFAULT_LIMITS.listBytes }));
    if (
      'History' in list &&
      (await this.#ledger.read((view) => newsOf(view, line, list.History))).length > 0
    ) {
      await this.#ledger.decide({ actor: 'federation', operation: 'FollowPartner', target: line }, (commit) =>
        followPartner(commit, line, list.History),
      );
    }
    await this.#ledger.read(({ anchors, partnerLists, now }) => {
      partnerLists.accept(list, { now, skewMs: DEFAULT_SKEW, issuer: (id) => anchors.trusted(id) });
    });
  }
}
