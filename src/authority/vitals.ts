import { asRefusal } from '../errors.js';
import type { View } from './commit.js';
import type { Ledger } from './ledger.js';
import type { RevocationFeed } from './revocation-feed.js';

/** Times are milliseconds since 1970. */
export interface Vitals {
  readonly waitingWrites: number;
  readonly subscribers: number;
  readonly listSignedAt: number | undefined;
  /** Absent while the database does not answer. */
  readonly anchors?: { readonly signerEndsAt: number; readonly partners: readonly Partner[] };
}

interface Partner {
  /** The ID of the anchor that the operator first trusted. */
  readonly id: string;
  /** The end of its last trusted anchor. */
  readonly endsAt: number;
  /** Whether the operator has given the address of its list. */
  readonly isFollowed: boolean;
  readonly listSignedAt: number | undefined;
}

export async function readVitals(ledger: Ledger, { subscribers, signedAt }: RevocationFeed): Promise<Vitals> {
  // Before the read, which on SQLite waits for the commit under way.
  const inMemory = { waitingWrites: ledger.waiting, subscribers, listSignedAt: signedAt };
  try {
    const anchors = await ledger.read((view) => ({
      signerEndsAt: view.anchors.active(view.now).notAfter,
      partners: partnersOf(view),
    }));
    return { ...inMemory, anchors };
  } catch (error) {
    asRefusal(error);
    return inMemory;
  }
}

function partnersOf({ anchors, partnerLists }: View): Partner[] {
  const trusted = anchors.foreign().filter(({ standing }) => standing === 'trusted');
  const last = new Map(
    trusted.sort((a, b) => a.notAfter - b.notAfter).map((anchor) => [anchor.line, anchor]),
  );
  return [...last].map(([id, { notAfter, row }]) => ({
    id,
    endsAt: notAfter,
    isFollowed: row.list_url !== null,
    listSignedAt: partnerLists.issuedAt(id, { issuer: (signer) => anchors.trusted(signer) }),
  }));
}
