import { CompiledQuery } from 'kysely';
import { StorageQueries } from './storage-queries.js';
import type {
  AnchorRow,
  AuthorityRow,
  CredentialRow,
  Database,
  DocumentRow,
  EvidenceRow,
  InstanceRow,
  Tables,
  TokenRow,
} from './tables.js';

export type WithdrawnRow = Pick<CredentialRow, 'id' | 'instance_id'> & {
  withdrawal: NonNullable<CredentialRow['withdrawal']>;
};

/** Which credentials to withdraw. */
export type CredentialFilter = Partial<Pick<CredentialRow, 'id' | 'instance_id' | 'anchor_id' | 'type'>>;

/** How many rows one call prunes from a table, so that no commit is held up for long. */
export const PRUNE_BATCH = 1000;

/** Every query of the authority, inside one transaction. */
export class Queries {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  get storage(): StorageQueries {
    return new StorageQueries(this.#db);
  }

  /** Runs `work`, and undoes its writes if it throws. */
  async undoOnError<T>(work: () => Promise<T>): Promise<T> {
    await this.#db.executeQuery(SAVEPOINT);
    try {
      const result = await work();
      await this.#db.executeQuery(RELEASE);
      return result;
    } catch (error) {
      // If this fails too, the transaction is gone, and it must not be taken for a mere refusal.
      await this.#db.executeQuery(UNDO);
      await this.#db.executeQuery(RELEASE);
      throw error;
    }
  }

  authority(): Promise<AuthorityRow | undefined> {
    return this.#db.selectFrom('authority').selectAll().executeTakeFirst();
  }

  async updateAuthority(changes: Partial<AuthorityRow>): Promise<void> {
    await this.#db.updateTable('authority').set(changes).execute();
  }

  async insert<Table extends 'authority' | 'credentials' | 'tokens' | 'documents' | 'evidence' | 'audit'>(
    table: Table,
    rows: Tables[Table][],
  ): Promise<void> {
    if (rows.length > 0)
      await this.#db
        .insertInto(table)
        .values(rows as never)
        .execute();
  }

  anchors(): Promise<AnchorRow[]> {
    return this.#db.selectFrom('anchors').selectAll().orderBy('id').execute();
  }

  async saveAnchor(row: AnchorRow): Promise<void> {
    await this.#db
      .insertInto('anchors')
      .values(row)
      .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
      .execute();
  }

  async deleteAnchor(id: string): Promise<void> {
    await this.#db.deleteFrom('anchors').where('id', '=', id).execute();
  }

  instance(id: string): Promise<InstanceRow | undefined> {
    return this.#db.selectFrom('instances').selectAll().where('id', '=', id).executeTakeFirst();
  }

  async saveInstance(row: InstanceRow): Promise<void> {
    const { id, ...changes } = row;
    await this.#db
      .insertInto('instances')
      .values(row)
      .onConflict((conflict) => conflict.column('id').doUpdateSet(changes))
      .execute();
  }

  async credential(id: string | null | undefined): Promise<CredentialRow | undefined> {
    return id
      ? this.#db.selectFrom('credentials').selectAll().where('id', '=', id).executeTakeFirst()
      : undefined;
  }

  /** Marks credentials that end at `liveAt` or later. A revocation overrides a supersession, never the reverse. */
  async withdraw(
    filter: CredentialFilter,
    withdrawal: WithdrawnRow['withdrawal'],
    number: number,
    liveAt: number,
  ): Promise<string[]> {
    const rows = await this.#db
      .updateTable('credentials')
      .set({ withdrawal, withdrawal_number: number })
      .where((where) => where.and(filter))
      .where('not_after', '>=', liveAt)
      .where((where) =>
        where.or([where('withdrawal', 'is', null), where('withdrawal', 'not in', ['Revoked', withdrawal])]),
      )
      .returning('id')
      .execute();
    return rows.map((row) => row.id);
  }

  withdrawnAfter(number: number, liveAt: number): Promise<WithdrawnRow[]> {
    return this.#db
      .selectFrom('credentials')
      .select(['id', 'instance_id', 'withdrawal'])
      .where('withdrawal_number', '>', number)
      .where('not_after', '>=', liveAt)
      .orderBy('withdrawal_number')
      .$castTo<WithdrawnRow>()
      .execute();
  }

  token(hash: string): Promise<TokenRow | undefined> {
    return this.#db.selectFrom('tokens').selectAll().where('hash', '=', hash).executeTakeFirst();
  }

  tokens(liveAt: number): Promise<TokenRow[]> {
    return this.#db
      .selectFrom('tokens')
      .selectAll()
      .where('expires_at', '>=', liveAt)
      .orderBy('expires_at')
      .execute();
  }

  /** False if it was gone already. */
  async deleteToken(id: string): Promise<boolean> {
    const { numDeletedRows } = await this.#db
      .deleteFrom('tokens')
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    return numDeletedRows > 0n;
  }

  documents(kind: DocumentRow['kind']): Promise<DocumentRow[]> {
    return this.#db.selectFrom('documents').selectAll().where('kind', '=', kind).orderBy('id').execute();
  }

  document(kind: DocumentRow['kind'], id: string): Promise<DocumentRow | undefined> {
    return this.#db
      .selectFrom('documents')
      .selectAll()
      .where('kind', '=', kind)
      .where('id', '=', id)
      .executeTakeFirst();
  }

  /** False if it was gone already. */
  async deleteDocument(kind: DocumentRow['kind'], id: string): Promise<boolean> {
    const { numDeletedRows } = await this.#db
      .deleteFrom('documents')
      .where('kind', '=', kind)
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    return numDeletedRows > 0n;
  }

  evidence(instanceId: string): Promise<EvidenceRow | undefined> {
    return this.#db
      .selectFrom('evidence')
      .selectAll()
      .where('instance_id', '=', instanceId)
      .executeTakeFirst();
  }

  async deleteEvidence(instanceIds: readonly string[]): Promise<void> {
    if (instanceIds.length > 0)
      await this.#db.deleteFrom('evidence').where('instance_id', 'in', instanceIds).execute();
  }

  /** False if it has been spent before. */
  async spend(hash: string, expiresAt: number): Promise<boolean> {
    const { numInsertedOrUpdatedRows } = await this.#db
      .insertInto('spent')
      .values({ hash, expires_at: expiresAt })
      .onConflict((conflict) => conflict.doNothing())
      .executeTakeFirstOrThrow();
    return numInsertedOrUpdatedRows === 1n;
  }

  auditAfter(sequence: number, limit: number): Promise<Tables['audit'][]> {
    return this.#db
      .selectFrom('audit')
      .selectAll()
      .where('sequence', '>', sequence)
      .orderBy('sequence')
      .limit(limit)
      .execute();
  }

  async deleteAuditThrough(sequence: number): Promise<void> {
    await this.#db.deleteFrom('audit').where('sequence', '<=', sequence).execute();
  }

  /** Returns how many went. */
  async pruneExpired(table: 'spent' | 'tokens', now: number): Promise<number> {
    const expired = this.#db
      .selectFrom(table)
      .select('hash')
      .where('expires_at', '<', now)
      .limit(PRUNE_BATCH);
    const { numDeletedRows } = await this.#db
      .deleteFrom(table)
      .where('hash', 'in', expired)
      .executeTakeFirstOrThrow();
    return Number(numDeletedRows);
  }

  /** Returns how many went. An instance that has ended loses its CII and evidence with them; its ID stays taken. */
  async pruneCredentials(endedBefore: number): Promise<number> {
    const old = this.#db
      .selectFrom('credentials')
      .select('id')
      .where('not_after', '<', endedBefore)
      .limit(PRUNE_BATCH);
    const gone = await this.#db
      .deleteFrom('credentials')
      .where('id', 'in', old)
      .returning('instance_id')
      .execute();
    if (gone.length === 0) return 0;
    const ended = await this.#db
      .updateTable('instances')
      .set({ cii: null })
      .where(
        'id',
        'in',
        gone.map((row) => row.instance_id),
      )
      .where((where) =>
        where.or([where('revoked', '=', 1), where('state', 'in', ['Terminated', 'Destroyed'])]),
      )
      .returning('id')
      .execute();
    await this.deleteEvidence(ended.map((row) => row.id));
    return gone.length;
  }
}

const SAVEPOINT = CompiledQuery.raw('savepoint decision');
const RELEASE = CompiledQuery.raw('release savepoint decision');
const UNDO = CompiledQuery.raw('rollback to savepoint decision');
