import type { PoolSigner } from '../crypto/pool.js';
import type { AnchorRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { TrustError } from '../errors.js';
import type { AnchorHistory } from '../generated/types.js';
import { readAnchor } from '../objects/anchor.js';
import type { Signatory } from '../objects/signature.js';
import type { StoredAnchor } from '../verify/anchor-store.js';
import type { Keyring } from './keyring.js';
import { Passes } from './passes.js';

export interface KnownAnchor extends StoredAnchor {
  readonly row: AnchorRow;
}

export interface OwnAnchor extends KnownAnchor, Signatory {
  readonly signer: PoolSigner;
}

export function isOwn(anchor: KnownAnchor): anchor is OwnAnchor {
  return 'signer' in anchor;
}

/** All anchors at one version of the database, with their keys ready for use. */
export class AnchorSet {
  readonly version: string;
  /** The newest first. */
  readonly own: readonly OwnAnchor[];
  /** Kept here, so that none outlasts a change of the anchors. */
  readonly passes = new Passes();
  readonly #byId: ReadonlyMap<string, KnownAnchor>;

  constructor(version: string, rows: readonly AnchorRow[], keyring: Keyring) {
    const anchors = rows.map((row) => load(row, keyring));
    this.version = version;
    this.own = anchors.filter(isOwn).sort((a, b) => b.generation - a.generation);
    this.#byId = new Map(anchors.map((anchor) => [anchor.id, anchor]));
  }

  /** Trusted or not. */
  find(id: string): KnownAnchor | undefined {
    return this.#byId.get(id);
  }

  trusted(id: string): KnownAnchor | undefined {
    const anchor = this.#byId.get(id);
    return anchor?.standing === 'trusted' ? anchor : undefined;
  }

  /** The anchor that signs. It may have expired. */
  active(now: number): OwnAnchor {
    const usable = this.own.filter(({ standing }) => standing === 'trusted');
    // The fallback is for a clock that has been set back to before the first anchor.
    const anchor = usable.find(({ row }) => Number(row.activates_at) <= now) ?? usable.at(-1);
    if (!anchor) throw new TrustError('UnusableDataFolder', 'the database holds no anchor of its own');
    return anchor;
  }

  /** The active signer, then the other trusted anchors that have not expired: own ones, then foreign. */
  published(now: number): KnownAnchor[] {
    const all = new Set<KnownAnchor>([...this.own, ...this.#byId.values()]);
    const active = this.active(now);
    return [
      active,
      ...[...all].filter(
        (anchor) => anchor !== active && anchor.standing === 'trusted' && anchor.notAfter >= now,
      ),
    ];
  }

  /** The statements about its own anchors, the oldest first. */
  history(): AnchorHistory {
    const stored = <T>(column: 'succession' | 'withdrawal' | 'recovery'): T[] =>
      this.own.flatMap(({ row }): T[] => (row[column] ? [JSON.parse(row[column])] : [])).reverse();
    return {
      Successions: stored('succession'),
      Withdrawals: stored('withdrawal'),
      Recoveries: stored('recovery'),
    };
  }

  /** Foreign anchors, trusted or not; of one line, if it is named. */
  foreign(line?: string): KnownAnchor[] {
    return [...this.#byId.values()].filter(
      (anchor) => !isOwn(anchor) && (line ?? anchor.line) === anchor.line,
    );
  }
}

function load(row: AnchorRow, keyring: Keyring): KnownAnchor | OwnAnchor {
  const { line, generation, standing, sealed_key, scope } = row;
  const anchor = { ...readAnchor(parseJson(row.json)), line, generation, standing, row };
  if (sealed_key === null) return { ...anchor, scope: scope === null ? undefined : JSON.parse(scope) };
  return { ...anchor, signer: keyring.signer(anchor.id, anchor.publicKey, sealed_key) };
}
