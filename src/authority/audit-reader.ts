import { nameDatabaseError } from '../database/failure.js';
import { appliedMigrations } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import type { AnchorRow, Database } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isSuccession } from '../generated/objects.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import { checkSuccession } from '../verify/anchor-store.js';
import { brokenChain, checkHead, checkNotRewound, passesThrough, walkChain } from './audit-chain.js';
import { inOrderOfTime } from './audit-order.js';
import { type Location, openDatabase } from './location.js';

export interface AuditOptions {
  /**
   * The anchors that, or whose successors, may have signed the heads. By default those in the database,
   * which shows damage, but not the work of someone who replaced the anchors along with the log.
   */
  readonly anchors?: readonly Anchor[];
  /** Heads that were saved earlier, and that the chains must still pass through. */
  readonly savedHeads?: readonly AuditHead[];
  /** Called for each record, in order of time. The records are vouched for only once the whole call returns. */
  readonly each?: (record: AuditRecord) => void;
}

/**
 * Checks the audit chains in a data folder or a database, also a live one, and returns their heads.
 * It writes nothing and needs no passphrase.
 */
export async function verifyAuditLog(
  where: string | Location,
  options: AuditOptions = {},
): Promise<AuditHead[]> {
  let db: Database | undefined;
  try {
    db = await openDatabase(typeof where === 'string' ? { data: where } : where, 'read');
    await appliedMigrations(db);
    return await db
      .transaction()
      .setAccessMode('read only')
      .execute((trx) => verifyChains(new Queries(trx), options));
  } catch (error) {
    throw nameDatabaseError(error, 'UnusableDataFolder');
  } finally {
    await db?.destroy();
  }
}

async function verifyChains(
  queries: Queries,
  { anchors, savedHeads = [], each }: AuditOptions,
): Promise<AuditHead[]> {
  const own = (await queries.anchors()).filter((row) => row.sealed_key !== null);
  const keyOf = (id: string) => signers(own, anchors).find((anchor) => anchor.id === id)?.publicKey;
  const rows = await queries.audit.writers();
  const heads = Array.from({ length: rows.length || 1 }, (_, chain) => checkHead(rows, chain, keyOf));
  const stray = await queries.audit.strayChain(heads.length);
  if (stray !== undefined) throw brokenChain(stray, 'it has records, but no signed head counts it');
  for await (const record of inOrderOfTime(heads.map((head) => walkChain(queries.audit, head))))
    each?.(record);
  for (const saved of savedHeads) await checkStillThere(queries, heads[saved.Chain], saved);
  return heads;
}

/** A log that was cut back and then written on verifies by itself. Only a head kept elsewhere shows it. */
async function checkStillThere(
  queries: Queries,
  head: AuditHead | undefined,
  saved: AuditHead,
): Promise<void> {
  if (!head) throw brokenChain(saved.Chain, 'it is gone, though a saved head names it');
  checkNotRewound(head, saved);
  const { Sequence } = saved.Last;
  if (Sequence < head.Pruned.Sequence) {
    throw new TrustError(
      'BrokenAuditChain',
      `the saved head cannot be checked: its record ${Sequence} has been pruned; give a newer one`,
    );
  }
  if (!(await passesThrough(queries, head, saved.Last)))
    throw brokenChain(head.Chain, `record ${Sequence} is not the one that the saved head names`);
}

function signers(own: readonly AnchorRow[], pinned: readonly Anchor[] | undefined): Anchor[] {
  if (!pinned)
    return own.filter((row) => row.standing === 'trusted').map((row) => readAnchor(parseJson(row.json)));
  const line = [...pinned];
  for (const { succession } of own.toSorted((a, b) => a.generation - b.generation)) {
    const statement =
      succession === null
        ? undefined
        : validate(isSuccession, parseJson(succession), 'MalformedObject', 'a succession');
    const predecessor = line.find(({ id }) => id === statement?.KeyID);
    if (statement && predecessor) line.push(checkSuccession(statement, predecessor));
  }
  return line;
}
