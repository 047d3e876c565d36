import { appliedMigrations } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import { nameDatabaseError, openSqlite } from '../database/sqlite.js';
import type { Database } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import { checkHead, walkChain } from './audit-chain.js';
import { existingDatabase } from './data-folder.js';

export interface AuditOptions {
  /**
   * The anchors that may have signed the head. By default those in the database, which shows damage,
   * but not the work of someone who replaced the anchors along with the log.
   */
  readonly anchors?: readonly Anchor[];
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

export async function verifyChain(queries: Queries, { anchors, each }: AuditOptions): Promise<AuditHead> {
  const own = (await queries.anchors()).filter((row) => row.sealed_key !== null);
  const signers = anchors ?? own.map((row) => readAnchor(parseJson(row.json)));
  const text = (await queries.authority())?.audit_head ?? '';
  const head = checkHead(text, (id) => signers.find((anchor) => anchor.id === id)?.publicKey);
  for await (const record of walkChain(queries, head)) each?.(record);
  return head;
}
