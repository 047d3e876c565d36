import { appliedMigrations } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import { nameDatabaseError, openSqlite } from '../database/sqlite.js';
import type { AnchorRow, Database } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isSuccession } from '../generated/objects.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import { checkSuccession } from '../verify/anchor-store.js';
import { checkHead, checkNotRewound, positionOf, walkChain } from './audit-chain.js';
import { existingDatabase } from './data-folder.js';

export interface AuditOptions {
  /**
   * The anchors that, or whose successors, may have signed the head. By default those in the database,
   * which shows damage, but not the work of someone who replaced the anchors along with the log.
   */
  readonly anchors?: readonly Anchor[];
  /** A head that was saved earlier, and that the chain must still pass through. */
  readonly savedHead?: AuditHead;
  /** Called for each record, in order. The records are vouched for only once the whole call returns. */
  readonly each?: (record: AuditRecord) => void;
}

/** Checks the audit chain in a data folder, also a live one. It writes nothing and needs no passphrase. */
export async function verifyAuditLog(folder: string, options: AuditOptions = {}): Promise<AuditHead> {
  let db: Database | undefined;
  try {
    db = openSqlite(existingDatabase(folder), { readonly: true });
    await appliedMigrations(db);
    return await db
      .transaction()
      .setAccessMode('read only')
      .execute((trx) => verifyChain(new Queries(trx), options));
  } catch (error) {
    throw nameDatabaseError(error, 'UnusableDataFolder');
  } finally {
    await db?.destroy();
  }
}

export async function verifyChain(
  queries: Queries,
  { anchors, savedHead, each }: AuditOptions,
): Promise<AuditHead> {
  const own = (await queries.anchors()).filter((row) => row.sealed_key !== null);
  const text = (await queries.authority())?.audit_head ?? '';
  const head = checkHead(text, (id) => signers(own, anchors).find((anchor) => anchor.id === id)?.publicKey);
  for await (const record of walkChain(queries, head)) each?.(record);
  if (savedHead) await checkStillThere(queries, head, savedHead);
  return head;
}

/** A log that was cut back and then written on verifies by itself. Only a head kept elsewhere shows it. */
async function checkStillThere(queries: Queries, head: AuditHead, saved: AuditHead): Promise<void> {
  checkNotRewound(head, saved);
  const { Sequence, Hash } = saved.Last;
  if (Sequence < head.Pruned.Sequence) {
    throw new TrustError(
      'BrokenAuditChain',
      `the saved head cannot be checked: its record ${Sequence} has been pruned; give a newer one`,
    );
  }
  const [row] = Sequence > head.Pruned.Sequence ? await queries.auditAfter(Sequence - 1, 1) : [];
  if ((row ? positionOf(row.sequence, row.record) : head.Pruned).Hash !== Hash) {
    throw new TrustError(
      'BrokenAuditChain',
      `the audit chain is broken: record ${Sequence} is not the one that the saved head names`,
    );
  }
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
