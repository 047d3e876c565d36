import { setMaxListeners } from 'node:events';
import { follow } from '../client/subscription.js';
import { parseJson } from '../encoding/json.js';
import type { TrustError } from '../errors.js';
import { readListOrChange } from '../verify/revocation.js';
import { DEFAULT_SKEW } from '../verify/trust.js';
import { followPartner, newsOf } from './foreign-anchors.js';
import type { Ledger } from './ledger.js';

/**
 * Follows the list of each partner whose address the operator has given. A partner's anchors are stored;
 * its list is held in memory, so until that has arrived, its credentials are refused.
 */
export class Federation {
  readonly #ledger: Ledger;
  readonly #failed: (error: TrustError, partner: string) => void;
  readonly #followers = new Set<Promise<void>>();
  #stop = new AbortController();
  #followed: { readonly version?: string; readonly partners?: string } = {};
  #closed = false;

  constructor(ledger: Ledger, failed: (error: TrustError, partner: string) => void) {
    this.#ledger = ledger;
    this.#failed = failed;
  }

  /**
   * Starts anew whenever the foreign anchors or their terms have changed. That fetches whole lists, whose
   * statements are then applied to the anchors as they now are.
   */
  async adjust(): Promise<void> {
    const anchors = await this.#ledger.read((view) => view.anchors);
    const before = this.#followed;
    if (this.#closed || anchors.version === before.version) return;
    const rows = anchors.foreign().map(({ row }) => row);
    this.#followed = { version: anchors.version, partners: JSON.stringify(rows) };
    if (this.#followed.partners === before.partners) return;
    this.#stop.abort();
    this.#stop = new AbortController();
    setMaxListeners(0, this.#stop.signal);
    for (const [line, url] of new Map(rows.map((row) => [row.line, row.list_url])))
      if (url) this.#follow(line, url);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stop.abort();
    await Promise.all(this.#followers);
  }

  #follow(line: string, url: string): void {
    const follower = follow({
      listUrl: url,
      maxBytes: this.#ledger.limits.listBytes,
      signal: this.#stop.signal,
      update: (text) => this.#update(line, text),
      failed: (error) => this.#failed(error, line),
    }).finally(() => this.#followers.delete(follower));
    this.#followers.add(follower);
  }

  async #update(line: string, text: string | Uint8Array): Promise<void> {
    const list = readListOrChange(parseJson(text, { maxBytes: this.#ledger.limits.listBytes }));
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
