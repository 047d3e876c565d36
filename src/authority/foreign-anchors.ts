import { isDeepStrictEqual } from 'node:util';
import { checkUrl } from '../client/http.js';
import { importPublicKey } from '../crypto/import.js';
import type { AnchorRow } from '../database/tables.js';
import { canonicalize } from '../encoding/canonical.js';
import { decodeText } from '../encoding/text.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError, within } from '../errors.js';
import { isIdentifier } from '../generated/api.js';
import type { AnchorHistory, ScopeQuery } from '../generated/types.js';
import { type Anchor, anchorInEdition } from '../objects/anchor.js';
import { readPublicKey, writePublicKey } from '../objects/public-key.js';
import { EDITIONS } from '../objects/signature.js';
import { AnchorStore, type Standing, type StoredAnchor, sameKey } from '../verify/anchor-store.js';
import { isOwn, type KnownAnchor } from './anchor-set.js';
import type { Commit, View } from './commit.js';
import { isDerCertificate } from './x509-der.js';

/** What the operator has said about a partner. It holds for all its anchors, present and future. */
type Terms = Pick<AnchorRow, 'scope' | 'list_url' | 'recovery_key'>;

/** A partner that names new anchors without end must not fill the table. */
const MOST_PER_PARTNER = 1024;

/** A file or body holds a certificate, as DER or PEM, or else JSON. */
export function readAnchorInput(bytes: Uint8Array, json: () => unknown): unknown {
  if (isDerCertificate(bytes)) return bytes;
  const text = decodeText(bytes);
  return !text.trimStart().startsWith('{') && text.includes('-----BEGIN CERTIFICATE-----') ? bytes : json();
}

/** Trusts a foreign anchor. Giving a known one again replaces its Policies, its validity and the terms. */
export async function trustAnchor(
  commit: Commit,
  anchor: Anchor,
  { scope, revocations, recoveryKey }: ScopeQuery,
): Promise<void> {
  if (anchor.notAfter < commit.now)
    throw new TrustError('ExpiredTrustAnchor', `the anchor ended at ${formatTime(anchor.notAfter)}`);
  if (revocations !== undefined) within('revocations', () => checkUrl(revocations));
  if (recoveryKey !== undefined && revocations === undefined)
    throw new TrustError('MalformedRequest', 'a recovery key is of use only with the address of the list');
  const terms: Terms = {
    scope: scope === undefined ? null : JSON.stringify([scope].flat()),
    list_url: revocations ?? null,
    recovery_key:
      recoveryKey === undefined
        ? null
        : JSON.stringify(writePublicKey(importPublicKey(recoveryKey), 'prose')),
  };
  const known = commit.anchors.find(anchor.id);
  if (known && !sameKey(known, anchor)) throw taken(anchor.id, 'an anchor with another key');
  if (known?.standing === 'withdrawn')
    throw new TrustError(
      'UntrustedAnchor',
      `${quote(anchor.id)} has withdrawn itself; trust its replacement`,
    );
  const { line = anchor.id, generation = 1 } = known ?? {};
  await saveForeign(commit, { ...anchor, line, generation, standing: 'trusted' }, terms);
  for (const { row } of commit.anchors.foreign(line)) await commit.saveAnchor({ ...row, ...terms });
  commit.note({
    fingerprint: anchor.publicKey.fingerprint,
    ...(terms.scope && { scope: terms.scope }),
    ...(revocations && { revocations }),
  });
}

/** The anchors of a partner that its statements add, or take away. */
export function newsOf({ anchors, now }: View, line: string, history: AnchorHistory): StoredAnchor[] {
  const known = anchors.foreign(line);
  const recoveryKey = known[0]?.row.recovery_key;
  const store = new AnchorStore(recoveryKey ? readPublicKey(JSON.parse(recoveryKey)) : undefined);
  for (const anchor of known) store.pin(anchor, anchor);
  store.learn(history, now);
  return store.all().filter((anchor) => {
    const before = anchors.find(anchor.id);
    return before?.line !== line || before.standing !== anchor.standing || !sameKey(before, anchor);
  });
}

export async function followPartner(commit: Commit, line: string, history: AnchorHistory): Promise<void> {
  const [known] = commit.anchors.foreign(line);
  if (!known) return;
  const { scope, list_url, recovery_key } = known.row;
  const terms = { scope, list_url, recovery_key };
  const news = newsOf(commit, line, history);
  const added = news.filter(({ id }) => !commit.anchors.find(id)).length;
  if (added > 0 && commit.anchors.foreign(line).length + added > MOST_PER_PARTNER) {
    throw new TrustError(
      'LimitExceeded',
      `the partner has more anchors than the limit of ${MOST_PER_PARTNER}`,
    );
  }
  for (const anchor of news) {
    const standing = standingOf(anchor, commit.anchors.find(anchor.id), terms);
    await saveForeign(commit, { ...anchor, standing }, terms);
  }
  const ids = (trusted: boolean): string =>
    news
      .filter(({ standing }) => (standing === 'trusted') === trusted)
      .map(({ id }) => id)
      .join(' ')
      .slice(0, 1000);
  commit.note({ trusted: ids(true), withdrawn: ids(false) });
}

/**
 * A partner may name an anchor that is stored under another line only if the operator has trusted both on
 * the same terms. Even then it cannot bring back what the operator has distrusted.
 */
function standingOf(anchor: StoredAnchor, stored: KnownAnchor | undefined, terms: Terms): Standing {
  if (!stored || stored.line === anchor.line) return anchor.standing;
  const { scope, list_url, recovery_key } = stored.row;
  if (!sameKey(stored, anchor) || !isDeepStrictEqual({ scope, list_url, recovery_key }, terms))
    throw taken(anchor.id, 'an anchor that is trusted on other terms');
  return stored.standing === 'trusted' ? anchor.standing : stored.standing;
}

function taken(id: string, owner: string): TrustError {
  return new TrustError('IdentifierTaken', `the ID ${quote(id)} belongs to ${owner}`);
}

async function saveForeign(commit: Commit, anchor: StoredAnchor, terms: Terms): Promise<void> {
  const { id, line, generation, standing } = anchor;
  validate(isIdentifier, id, 'MalformedObject', 'the AnchorID');
  const known = commit.anchors.find(id);
  if (id === commit.authority.name || (known && isOwn(known))) throw taken(id, 'this authority');
  if (await commit.queries.instance(id)) throw taken(id, 'an instance');
  // One anchor that an edition cannot express, such as one from before 1970, would fail the whole list.
  for (const edition of EDITIONS)
    within(`the anchor in the ${edition} edition`, () => anchorInEdition(anchor, edition));
  const notOwn = { sealed_key: null, activates_at: null, succession: null, withdrawal: null, recovery: null };
  await commit.saveAnchor({
    id,
    json: canonicalize(anchor.json),
    not_after: anchor.notAfter,
    standing,
    line,
    generation,
    ...notOwn,
    ...terms,
  });
}
