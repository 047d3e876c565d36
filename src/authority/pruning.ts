import { PRUNE_BATCH } from '../database/queries.js';
import { DAY, parseTime } from '../encoding/time.js';
import { asRefusal } from '../errors.js';
import { walkChain } from './audit-chain.js';
import type { Commit } from './commit.js';

/** How long credentials, and anchors that have a successor, are kept after their end. */
const KEEP_EXPIRED = 7 * DAY;

/** Deletes a batch of whatever has outlived its use. Returns whether more may be left. */
export async function prune(commit: Commit, auditRetentionMs: number): Promise<boolean> {
  const { queries, anchors, now } = commit;
  const counts = [
    await queries.pruneExpired('spent', now),
    await queries.pruneExpired('tokens', now),
    await queries.pruneCredentials(now - KEEP_EXPIRED),
  ];
  // From the old end only, because each succession is the link from one anchor to the next.
  const oldest = anchors.own.at(-1);
  const anchorGoes =
    oldest !== undefined && oldest !== anchors.active(now) && oldest.notAfter < now - KEEP_EXPIRED;
  if (anchorGoes) await commit.deleteAnchor(oldest.id);
  for (const { id, line, generation, notAfter } of anchors.foreign()) {
    if (notAfter < now - KEEP_EXPIRED && anchors.foreign(line).some((later) => later.generation > generation))
      await commit.deleteAnchor(id);
  }
  return anchorGoes || counts.includes(PRUNE_BATCH) || (await pruneAudit(commit, now - auditRetentionMs));
}

/** Only records that the next one links to can go. A damaged stretch is evidence, and stays. */
async function pruneAudit(commit: Commit, before: number): Promise<boolean> {
  const { Pruned } = commit.auditSpan;
  const batchEnd = Pruned.Sequence + PRUNE_BATCH;
  let through = Pruned;
  try {
    for await (const { Sequence, Previous, Time } of walkChain(commit.queries, commit.auditSpan)) {
      through = { Sequence: Sequence - 1, Hash: Previous };
      if (parseTime(Time) >= before || through.Sequence === batchEnd) break;
    }
  } catch (error) {
    asRefusal(error);
    return false;
  }
  await commit.pruneAuditThrough(through);
  return through.Sequence === batchEnd;
}
