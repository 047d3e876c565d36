import { DEFAULT_SIGNATURE, signatures } from '../crypto/algorithms.js';
import { randomId } from '../crypto/random.js';
import { canonicalize } from '../encoding/canonical.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError, within } from '../errors.js';
import type { Rotation, RotationRequest, Succession, SuccessionAcceptance } from '../generated/types.js';
import { type Anchor, anchorInEdition, createTrustAnchor } from '../objects/anchor.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import { checkAlgorithmsAllowed } from '../verify/anchor-policy.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { isOwn, type OwnAnchor } from './anchor-set.js';
import type { Commit } from './commit.js';
import { endOfLifetime } from './validity.js';

const DEFAULT_LIFETIME = 'P365D';
const DEFAULT_WAIT = 'PT1H';

export type AnchorChoice = Pick<RotationRequest, 'algorithm' | 'lifetime' | 'policies'>;

/** Makes the first anchor, or the successor of the newest. */
export async function createAnchor(
  commit: Commit,
  choice: AnchorChoice,
  activatesAt: number,
): Promise<Rotation> {
  const [predecessor] = commit.anchors.own;
  const id = randomId();
  const algorithm = signatures.supported(
    choice.algorithm ?? predecessor?.publicKey.algorithm ?? DEFAULT_SIGNATURE,
  );
  const notAfter = endOfLifetime(activatesAt, choice.lifetime ?? DEFAULT_LIFETIME);
  const { signer, sealed } = commit.keyring.generate(id, algorithm);
  const fields = {
    id,
    publicKey: signer.publicKey,
    notBefore: commit.now - GREATEST_SKEW,
    notAfter,
    policies: choice.policies ?? predecessor?.policies,
  };
  const anchor = createTrustAnchor(fields);
  checkAlgorithmsAllowed(fields);
  await commit.saveAnchor({
    id,
    json: canonicalize(anchor),
    not_after: notAfter,
    distrusted: 0,
    generation: (predecessor?.row.generation ?? 0) + 1,
    sealed_key: sealed,
    activates_at: activatesAt,
    succession: predecessor ? JSON.stringify(signSuccession(predecessor, { id, signer }, anchor)) : null,
    scope: null,
  });
  commit.note({ anchorId: id, fingerprint: signer.publicKey.fingerprint });
  return { anchor, activatesAt: formatTime(activatesAt) };
}

function signSuccession(
  predecessor: OwnAnchor,
  successor: Signatory,
  anchor: Rotation['anchor'],
): Succession {
  const acceptance = signStatement<SuccessionAcceptance>(successor, {
    Type: 'mpai-ptf/succession-acceptance',
    PredecessorID: predecessor.id,
    PredecessorFingerprint: predecessor.publicKey.fingerprint,
    Successor: anchor,
  });
  return signStatement<Succession>(predecessor, { Type: 'mpai-ptf/succession', Acceptance: acceptance });
}

/** Publishes a successor, which starts to sign after a wait in which verifiers can learn of it. */
export async function rotate(
  commit: Commit,
  { immediate = false, wait, ...choice }: RotationRequest,
): Promise<Rotation> {
  const { anchors, now } = commit;
  if (immediate && wait !== undefined)
    throw new TrustError('MalformedRequest', 'give either immediate or wait');
  const active = anchors.active(now);
  const [newest = active] = anchors.own;
  if (newest === active) {
    const due = immediate ? now : addDuration(now, parseDuration(wait ?? DEFAULT_WAIT));
    // However long the wait, the successor takes over while the active anchor still has life left.
    return createAnchor(
      commit,
      choice,
      Math.max(now, Math.min(due, Math.floor((now + active.notAfter) / 2))),
    );
  }
  if (!immediate || Object.values(choice).some((value) => value !== undefined)) {
    throw new TrustError(
      'AnchorInUse',
      `a rotation to ${quote(newest.id)} is under way; to finish it now, send {"immediate": true} alone`,
    );
  }
  await commit.saveAnchor({ ...newest.row, activates_at: now });
  commit.note({ anchorId: newest.id });
  return { anchor: newest.json, activatesAt: formatTime(now) };
}

/** Trusts a foreign anchor. Giving a known one again replaces its Policies, validity and scope. */
export async function trustAnchor(
  commit: Commit,
  anchor: Anchor,
  scope: readonly string[] | undefined,
): Promise<void> {
  const { id, publicKey, notAfter } = anchor;
  const known = commit.anchors.find(id);
  if (known && (isOwn(known) || known.publicKey.fingerprint !== publicKey.fingerprint)) {
    throw new TrustError(
      'IdentifierTaken',
      `the ID ${quote(id)} belongs to ${isOwn(known) ? 'an anchor of this authority' : 'an anchor with another key'}`,
    );
  }
  if (await commit.queries.instance(id))
    throw new TrustError('IdentifierTaken', `the ID ${quote(id)} belongs to an instance`);
  if (notAfter < commit.now)
    throw new TrustError('ExpiredTrustAnchor', `the anchor ended at ${formatTime(notAfter)}`);
  // One anchor that an edition cannot express, such as one from before 1970, would fail the whole list.
  for (const edition of ['prose', 'schema'] as const)
    within(`the anchor in the ${edition} edition`, () => anchorInEdition(anchor, edition));
  await commit.saveAnchor({
    id,
    json: canonicalize(anchor.json),
    not_after: notAfter,
    distrusted: 0,
    generation: null,
    sealed_key: null,
    activates_at: null,
    succession: null,
    scope: scope ? JSON.stringify(scope) : null,
  });
  commit.note({ fingerprint: publicKey.fingerprint, ...(scope && { scope: JSON.stringify(scope) }) });
}

/** Stops trusting an anchor. What an own anchor has issued is revoked, so that offline verifiers learn of it too. */
export async function distrustAnchor(commit: Commit, id: string): Promise<string[]> {
  const anchor = commit.anchors.find(id);
  if (!anchor) throw new TrustError('NotFound', `there is no anchor ${quote(id)}`);
  if (
    isOwn(anchor) &&
    Number(anchor.row.generation) >= Number(commit.anchors.active(commit.now).row.generation)
  ) {
    throw new TrustError(
      'AnchorInUse',
      `${quote(id)} signs for this authority, or is about to; rotate to another anchor first`,
    );
  }
  await commit.saveAnchor({ ...anchor.row, distrusted: 1 });
  const revoked = await commit.withdraw({ anchor_id: id }, 'Revoked');
  commit.note({ revoked: revoked.length });
  return revoked;
}
