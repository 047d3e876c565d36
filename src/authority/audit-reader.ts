import { appliedMigrations } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import { nameDatabaseError, openSqlite } from '../database/sqlite.js';
import type { AnchorRow, Database } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { isSuccession } from '../generated/objects.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import { lineOfSuccession } from '../verify/succession.js';
import type { Issuer } from '../verify/trust.js';
import { checkHead, walkChain } from './audit-chain.js';
import { existingDatabase } from './data-folder.js';

export interface AuditOptions {
  /**
   * The anchors that, or whose successors, may have signed the head. By default those in the database,
   * which shows damage, but not the work of someone who replaced the anchors along with the log.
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
  const text = (await queries.authority())?.audit_head ?? '';
  const head = checkHead(text, (id) => signers(own, anchors).find((anchor) => anchor.id === id)?.publicKey);
  for await (const record of walkChain(queries, head)) each?.(record);
  return head;
}

function signers(own: readonly AnchorRow[], pinned: readonly Anchor[] | undefined): Issuer[] {
  if (!pinned) return own.filter((row) => !row.distrusted).map((row) => readAnchor(parseJson(row.json)));
  const successions = own.flatMap(({ succession }) =>
    succession === null
      ? []
      : [validate(isSuccession, parseJson(succession), 'MalformedObject', 'a succession')],
  );
  return pinned.flatMap((anchor) => lineOfSuccession(anchor, successions));
}
