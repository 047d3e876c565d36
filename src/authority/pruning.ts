import { PRUNE_BATCH } from '../database/queries.js';
import { DAY, parseTime } from '../encoding/time.js';
import { positionOf, readRecord } from './audit-chain.js';
import type { Commit } from './commit.js';

/** How long credentials and own anchors are kept after their end. */
const KEEP_EXPIRED = 7 * DAY;

/** Deletes a batch of whatever has outlived its use. Returns whether more may be left. */
export async function prune(commit: Commit, auditRetentionMs: number): Promise<boolean> {
  const { queries, anchors, now } = commit;
  const counts = [
    await queries.pruneExpired('spent', now),
    await queries.pruneExpired('join_tokens', now),
    await queries.pruneCredentials(now - KEEP_EXPIRED),
  ];
  // From the old end only, because each succession is the link from one anchor to the next.
  const oldest = anchors.own.at(-1);
  const anchorGoes =
    oldest !== undefined && oldest !== anchors.active(now) && oldest.notAfter < now - KEEP_EXPIRED;
  if (anchorGoes) await commit.deleteAnchor(oldest.id);
  return anchorGoes || counts.includes(PRUNE_BATCH) || (await pruneAudit(commit, now - auditRetentionMs));
}

/** The hash of the last record pruned goes into the signed head, so a forged date there still breaks the chain. */
async function pruneAudit(commit: Commit, before: number): Promise<boolean> {
  const rows = await commit.queries.auditAfter(commit.auditSpan.Pruned.Sequence, PRUNE_BATCH);
  const firstKept = rows.findIndex(({ sequence, record }) => !isOlder(sequence, record, before));
  const last = rows[(firstKept === -1 ? rows.length : firstKept) - 1];
  if (last) await commit.pruneAuditThrough(positionOf(last.sequence, last.record));
  return firstKept === -1 && rows.length === PRUNE_BATCH;
}

/** A damaged record is evidence, and stays. */
function isOlder(sequence: number, record: string, before: number): boolean {
  try {
    return parseTime(readRecord(sequence, record).Time) < before;
  } catch {
    return false;
  }
}
