import { PRUNE_BATCH } from '../database/pruning-queries.js';
import { DAY, HOUR, parseTime } from '../encoding/time.js';
import { asRefusal } from '../errors.js';
import { type AuditSpan, walkChain } from './audit-chain.js';
import type { Commit } from './commit.js';

/** How long credentials, and anchors that have a successor, are kept after their end. */
const KEEP_EXPIRED = 7 * DAY;
/** A chain is pruned by its own writer. Others, who would get in its way, step in when it is this far behind. */
const ABANDONED = HOUR;

/** Deletes a batch of whatever has outlived its use. Returns whether more may be left. */
export async function prune(commit: Commit, auditRetentionMs: number): Promise<boolean> {
  const { queries, anchors, now } = commit;
  const counts = [
    await queries.pruning.expired('spent', now),
    await queries.pruning.expired('tokens', now),
    await queries.pruning.credentials(now - KEEP_EXPIRED),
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
  if (anchorGoes || counts.includes(PRUNE_BATCH)) return true;
  const { audit } = commit;
  // A chain that nobody writes on any longer follows the rotations all the same.
  audit.signAllAnew(anchors.active(now).id);
  for (const span of audit.spans()) {
    const before = now - auditRetentionMs - (span.Chain === audit.chain ? 0 : ABANDONED);
    if (await pruneAudit(commit, span, before)) return true;
  }
  return false;
}

/** Only records that the next one links to can go. A damaged stretch is evidence, and stays. */
async function pruneAudit(commit: Commit, span: AuditSpan, before: number): Promise<boolean> {
  const { Pruned } = span;
  const batchEnd = Pruned.Sequence + PRUNE_BATCH;
  let through = Pruned;
  try {
    for await (const { Sequence, Previous, Time } of walkChain(commit.queries.audit, span)) {
      through = { Sequence: Sequence - 1, Hash: Previous };
      if (parseTime(Time) >= before || through.Sequence === batchEnd) break;
    }
  } catch (error) {
    asRefusal(error);
    return false;
  }
  await commit.audit.prune(span, through);
  return through.Sequence === batchEnd;
}
