import type { AnchorRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { Succession } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import type { Signatory } from '../objects/signature.js';
import type { Issuer } from '../verify/trust.js';
import type { Keyring } from './keyring.js';

export interface KnownAnchor extends Anchor, Issuer {
  readonly row: AnchorRow;
}

export interface OwnAnchor extends KnownAnchor, Signatory {}

export function isOwn(anchor: KnownAnchor): anchor is OwnAnchor {
  return 'signer' in anchor;
}

/** All anchors at one version of the database, with their keys ready for use. */
export class AnchorSet {
  readonly version: string;
  /** The newest first. */
  readonly own: readonly OwnAnchor[];
  readonly #byId: ReadonlyMap<string, KnownAnchor>;

  constructor(version: string, rows: readonly AnchorRow[], keyring: Keyring) {
    const anchors = rows.map((row) => load(row, keyring));
    this.version = version;
    this.own = anchors.filter(isOwn).sort((a, b) => Number(b.row.generation) - Number(a.row.generation));
    this.#byId = new Map(anchors.map((anchor) => [anchor.id, anchor]));
  }

  /** Trusted or not. */
  find(id: string): KnownAnchor | undefined {
    return this.#byId.get(id);
  }

  trusted(id: string): KnownAnchor | undefined {
    const anchor = this.#byId.get(id);
    return anchor?.row.distrusted ? undefined : anchor;
  }

  /** The anchor that signs. It may have expired. */
  active(now: number): OwnAnchor {
    const usable = this.own.filter(({ row }) => !row.distrusted);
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
      ...[...all].filter((anchor) => anchor !== active && !anchor.row.distrusted && anchor.notAfter >= now),
    ];
  }

  /** The oldest first. */
  successions(): Succession[] {
    return this.own
      .flatMap(({ row }): Succession[] => (row.succession ? [JSON.parse(row.succession)] : []))
      .reverse();
  }
}

function load(row: AnchorRow, keyring: Keyring): KnownAnchor | OwnAnchor {
  const anchor = { ...readAnchor(parseJson(row.json)), row };
  if (row.sealed_key === null)
    return { ...anchor, scope: row.scope === null ? undefined : JSON.parse(row.scope) };
  const signer = keyring.signer(anchor.id, anchor.publicKey.algorithm, row.sealed_key);
  if (signer.publicKey.fingerprint !== anchor.publicKey.fingerprint) {
    throw new TrustError('UnusableDataFolder', `the stored anchor ${quote(row.id)} does not match its key`);
  }
  return { ...anchor, signer };
}
