import { DEFAULT_SIGNATURE, signatures } from '../crypto/algorithms.js';
import { randomId } from '../crypto/random.js';
import type { AnchorRow } from '../database/tables.js';
import { canonicalize } from '../encoding/canonical.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { formatTime, SECOND } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { Rotation, RotationRequest, Succession, SuccessionAcceptance } from '../generated/types.js';
import { createTrustAnchor } from '../objects/anchor.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import { checkAlgorithmsAllowed } from '../verify/anchor-policy.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import type { OwnAnchor } from './anchor-set.js';
import type { Commit, View } from './commit.js';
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
  // Before a key is made, which in a PKCS#11 token would outlast the transaction.
  commit.queries.beAlone();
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
    standing: 'trusted',
    line: commit.authority.name,
    generation: (predecessor?.generation ?? 0) + 1,
    sealed_key: sealed,
    activates_at: activatesAt,
    // A withdrawn anchor vouches for nobody.
    succession:
      predecessor?.standing === 'trusted'
        ? JSON.stringify(signSuccession(predecessor, { id, signer }, anchor))
        : null,
    withdrawal: null,
    recovery: null,
    scope: null,
    list_url: null,
    recovery_key: null,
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

/** When a third of the active anchor's life is left, it gets a successor with the same life. */
export function dueRotation({ anchors, now }: View): RotationRequest | undefined {
  const active = anchors.active(now);
  const isDue = anchors.own[0] === active && now >= rotationTime(active.row);
  return isDue ? sameLife(active) : undefined;
}

export function rotationTime(row: AnchorRow): number {
  return row.not_after - lifeOf(row) / 3;
}

export function sameLife(anchor: OwnAnchor): AnchorChoice {
  return { lifetime: `PT${lifeOf(anchor.row) / SECOND}S` };
}

function lifeOf({ not_after, activates_at }: AnchorRow): number {
  return not_after - Number(activates_at);
}
