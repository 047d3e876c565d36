import { canonicalize } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import type { AnchorWithdrawal, Recovery, RecoveryRequest, Revocation } from '../generated/types.js';
import { readPublicKey } from '../objects/public-key.js';
import { checkStatement, signStatement } from '../objects/statement.js';
import { isOwn, type OwnAnchor } from './anchor-set.js';
import { createAnchor, sameLife } from './anchors.js';
import type { Commit, View } from './commit.js';
import { signPoliciesAnew } from './policies.js';

/** Stops trusting an anchor. One that signs, or is about to, goes only if it is `compromised`. */
export async function withdrawAnchor(commit: Commit, id: string, compromised: boolean): Promise<Revocation> {
  const { anchors, now } = commit;
  const anchor = anchors.find(id);
  if (!anchor) throw new TrustError('NotFound', `there is no anchor ${quote(id)}`);
  if (!isOwn(anchor)) {
    // With its successors, and so that no recovery by the partner can undo it.
    for (const { row } of anchors.foreign(anchor.line))
      await commit.saveAnchor({ ...row, standing: 'replaced', list_url: null });
    return { revoked: [] };
  }
  const active = anchors.active(now);
  const inUse = anchor.generation >= active.generation;
  if (inUse && !compromised) {
    throw new TrustError(
      'AnchorInUse',
      `${quote(id)} signs for this authority, or is about to; rotate first, or revoke it if its key is compromised`,
    );
  }
  // Whoever got this key could get those before it, and if it is in use, the one that waits to follow it.
  const fallen = anchors.own.filter(
    ({ standing, generation }) => standing === 'trusted' && (inUse || generation <= anchor.generation),
  );
  const revoked = [];
  for (const one of fallen) revoked.push(await giveUp(commit, one));
  if (inUse) await createAnchor(commit, sameLife(active), now);
  await signPoliciesAnew(commit);
  commit.note({ anchors: fallen.length, revoked: revoked.flat().length });
  return { revoked: revoked.flat(), recoveryRequest: recoveryRequest(commit) };
}

/** It signs its own withdrawal, which is the one thing that every verifier of it can check. */
async function giveUp(commit: Commit, anchor: OwnAnchor): Promise<string[]> {
  const withdrawal = signStatement<AnchorWithdrawal>(anchor, { Type: 'mpai-ptf/anchor-withdrawal' });
  await commit.saveAnchor({ ...anchor.row, standing: 'withdrawn', withdrawal: JSON.stringify(withdrawal) });
  return commit.withdraw({ anchor_id: anchor.id }, 'Revoked');
}

/** It leads to the oldest anchor that a verifier would still take, so that no sound credential is lost. */
function recoveryRequest({ anchors, now }: View): RecoveryRequest {
  const { own } = anchors;
  const successor =
    own.findLast(({ standing, notAfter }) => standing === 'trusted' && notAfter > now) ?? anchors.active(now);
  return {
    Replaces: own.filter(({ standing }) => standing !== 'trusted').map(({ id }) => id),
    Successor: successor.json,
  };
}

/** Publishes what the recovery key has signed. Whether that key counts is for each verifier to say. */
export async function publishRecovery(commit: Commit, recovery: Recovery): Promise<void> {
  const key = readPublicKey(recovery.RecoveryKey);
  checkStatement(recovery, key);
  if (recovery.KeyID !== key.fingerprint)
    throw new TrustError('SignerMismatch', 'KeyID is not the fingerprint of the RecoveryKey');
  const successor = commit.anchors.trusted(recovery.Successor.AnchorID);
  const stillTrusted = recovery.Replaces.some((id) => commit.anchors.trusted(id));
  if (
    !successor ||
    !isOwn(successor) ||
    stillTrusted ||
    canonicalize(successor.json) !== canonicalize(recovery.Successor)
  ) {
    throw new TrustError(
      'CredentialMismatch',
      "the recovery does not lead from this authority's withdrawn anchors to a trusted one",
    );
  }
  await commit.saveAnchor({ ...successor.row, recovery: JSON.stringify(recovery) });
  commit.note({ recoveryKey: key.fingerprint });
}
