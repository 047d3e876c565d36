import { isPostgres, LOCKS, NEWS, unawaited } from './dialect.js';
import { Conflict } from './failure.js';
import { InstanceQueries } from './instance-queries.js';
import { CompiledQuery } from './kysely.js';
import { insertion, statement } from './statement.js';
import { StorageQueries } from './storage-queries.js';
import type {
  AnchorRow,
  AuthorityRow,
  AuthorityState,
  CredentialRow,
  Database,
  Direct,
  DocumentRow,
  EvidenceRow,
  InstanceRow,
  Tables,
  TokenRow,
  WriterRow,
} from './tables.js';

export type WithdrawnRow = Pick<CredentialRow, 'id' | 'instance_id'> & {
  withdrawal: NonNullable<CredentialRow['withdrawal']>;
};

/** Which credentials to withdraw. */
export type CredentialFilter = Partial<Pick<CredentialRow, 'id' | 'instance_id' | 'anchor_id' | 'type'>>;

/** How many rows one call prunes from a table, so that no commit is held up for long. */
export const PRUNE_BATCH = 1000;
/** So few that each size of statement stays prepared. */
const ROWS_AT_ONCE = 10;

/**
 * Every query of the authority, inside one transaction.
 *
 * Beside other writers, a transaction sees one snapshot, and only writes to the same row conflict. That is
 * enough because whatever changes an instance, its credentials or its evidence also saves the instance's row,
 * and because what all decisions rest on (the authority, anchors and documents) is changed only alone.
 */
export class Queries {
  readonly #db: Database;
  readonly #direct: Direct;
  readonly #alone: boolean;

  constructor(db: Database, { alone = true, direct = db }: { alone?: boolean; direct?: Direct } = {}) {
    this.#direct = direct;
    this.#db = db;
    this.#alone = alone;
  }

  /** Beside other writers, it has the transaction run again without them. */
  beAlone(): void {
    if (!this.#alone) throw new Conflict(true);
  }

  get storage(): StorageQueries {
    return new StorageQueries(this.#db);
  }

  get instances(): InstanceQueries {
    return new InstanceQueries(this.#db);
  }

  /** Runs `work`, and undoes its writes if it throws. */
  async undoOnError<T>(work: () => Promise<T>): Promise<T> {
    await this.#direct.executeQuery(SAVEPOINT);
    try {
      const result = await work();
      await this.#direct.executeQuery(RELEASE);
      return result;
    } catch (error) {
      // If this fails too, the transaction is gone, and it must not be taken for a mere refusal.
      await this.#direct.executeQuery(UNDO);
      await this.#direct.executeQuery(RELEASE);
      throw error;
    }
  }

  async authority(): Promise<AuthorityState | undefined> {
    return (await this.#direct.executeQuery<AuthorityState>(AUTHORITY)).rows[0];
  }

  async updateAuthority(changes: Partial<AuthorityRow>): Promise<void> {
    this.beAlone();
    await this.#send(this.#db.updateTable('authority').set(changes).compile());
  }

  async insert<Table extends 'authority' | 'credentials' | 'tokens' | 'documents' | 'evidence' | 'audit'>(
    table: Table,
    rows: Tables[Table][],
  ): Promise<void> {
    if (table === 'authority' || table === 'documents') this.beAlone();
    for (let start = 0; start < rows.length; start += ROWS_AT_ONCE)
      await this.#send(insertion(table, rows.slice(start, start + ROWS_AT_ONCE)));
  }

  async writers(): Promise<WriterRow[]> {
    return (await this.#direct.executeQuery<WriterRow>(WRITERS)).rows;
  }

  saveAuditHead(number: number, audit_head: string): Promise<void> {
    return this.#send(
      statement(
        `insert into writers (number, audit_head, revocation_number) values ($1, $2, 0)
          on conflict (number) do update set audit_head = excluded.audit_head`,
        [number, audit_head],
      ),
    );
  }

  /**
   * Gives the list its next number. The withdrawals carry `proposed`, which is one past the snapshot's, and so
   * is theirs alone. Call it last: from here to the commit others who withdraw wait, so that numbers appear in order.
   */
  async numberWithdrawals(writer: number, proposed: number): Promise<void> {
    const number = isPostgres(this.#db) ? await this.#drawNumber(proposed) : proposed;
    if (number !== proposed) {
      await this.#send(
        statement('update credentials set withdrawal_number = $1 where withdrawal_number = $2', [
          number,
          proposed,
        ]),
      );
    }
    await this.#send(
      statement('update writers set revocation_number = $1 where number = $2', [number, writer]),
    );
  }

  /** Once this has committed, every replica looks at the list and the anchors. */
  async announce(): Promise<void> {
    if (isPostgres(this.#db)) await this.#direct.executeQuery(ANNOUNCE);
  }

  anchors(): Promise<AnchorRow[]> {
    return this.#db.selectFrom('anchors').selectAll().orderBy('id').execute();
  }

  async saveAnchor(row: AnchorRow): Promise<void> {
    this.beAlone();
    await this.#db
      .insertInto('anchors')
      .values(row)
      .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
      .execute();
  }

  async deleteAnchor(id: string): Promise<void> {
    this.beAlone();
    await this.#db.deleteFrom('anchors').where('id', '=', id).execute();
  }

  instance(id: string): Promise<InstanceRow | undefined> {
    return this.#first('select * from instances where id = $1', id);
  }

  saveInstance(row: InstanceRow): Promise<void> {
    return this.#send(insertion('instances', [row], 'id'));
  }

  async credential(id: string | null | undefined): Promise<CredentialRow | undefined> {
    return id ? this.#first('select * from credentials where id = $1', id) : undefined;
  }

  /** Marks credentials that end at `liveAt` or later. A revocation overrides a supersession, never the reverse. */
  async withdraw(
    filter: CredentialFilter,
    withdrawal: WithdrawnRow['withdrawal'],
    number: number,
    liveAt: number,
  ): Promise<string[]> {
    const matches = Object.keys(filter).map((column, index) => `and ${column} = $${index + 5}`);
    const rows = await this.#all<{ id: string }>(
      `update credentials set withdrawal = $1, withdrawal_number = $2
        where not_after >= $3 and (withdrawal is null or withdrawal not in ('Revoked', $4)) ${matches.join(' ')}
        returning id`,
      [withdrawal, number, liveAt, withdrawal, ...Object.values(filter)],
    );
    return rows.map((row) => row.id);
  }

  withdrawnAfter(number: number, liveAt: number): Promise<WithdrawnRow[]> {
    return this.#all(
      `select id, instance_id, withdrawal from credentials
        where withdrawal_number > $1 and not_after >= $2 order by withdrawal_number`,
      [number, liveAt],
    );
  }

  token(hash: string): Promise<TokenRow | undefined> {
    return this.#first('select * from tokens where hash = $1', hash);
  }

  tokens(liveAt: number): Promise<TokenRow[]> {
    return this.#db
      .selectFrom('tokens')
      .selectAll()
      .where('expires_at', '>=', liveAt)
      .orderBy('expires_at')
      .orderBy('id')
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
    this.beAlone();
    const { numDeletedRows } = await this.#db
      .deleteFrom('documents')
      .where('kind', '=', kind)
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    return numDeletedRows > 0n;
  }

  evidence(instanceId: string): Promise<EvidenceRow | undefined> {
    return this.#first('select * from evidence where instance_id = $1', instanceId);
  }

  async deleteEvidence(instanceIds: readonly string[]): Promise<void> {
    if (instanceIds.length > 0)
      await this.#db.deleteFrom('evidence').where('instance_id', 'in', instanceIds).execute();
  }

  /** False if it has been spent before. */
  async spend(hash: string, expiresAt: number): Promise<boolean> {
    const { numAffectedRows } = await this.#direct.executeQuery(
      statement('insert into spent (hash, expires_at) values ($1, $2) on conflict do nothing', [
        hash,
        expiresAt,
      ]),
    );
    return numAffectedRows === 1n;
  }

  auditAfter(chain: number, sequence: number, limit: number): Promise<Tables['audit'][]> {
    return this.#db
      .selectFrom('audit')
      .selectAll()
      .where('chain', '=', chain)
      .where('sequence', '>', sequence)
      .orderBy('sequence')
      .limit(limit)
      .execute();
  }

  /** The newest first. */
  auditBefore(chain: number, sequence: number, limit: number): Promise<Tables['audit'][]> {
    return this.#all(
      'select * from audit where chain = $1 and sequence < $2 order by sequence desc limit $3',
      [chain, sequence, limit],
    );
  }

  /** The number of a chain that has records, though it is not among the first `count`. */
  async strayAuditChain(count: number): Promise<number | undefined> {
    const { least, most } = await this.#db
      .selectFrom('audit')
      .select(({ fn }) => [fn.min('chain').as('least'), fn.max('chain').as('most')])
      .executeTakeFirstOrThrow();
    return [least, most].find((chain) => chain !== null && (chain < 0 || chain >= count));
  }

  async deleteAuditThrough(chain: number, sequence: number): Promise<void> {
    await this.#db.deleteFrom('audit').where('chain', '=', chain).where('sequence', '<=', sequence).execute();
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

  /** A sequence is outside every snapshot. It is moved on if it lags, as it does after a restore. */
  async #drawNumber(least: number): Promise<number> {
    await this.#direct.executeQuery(LOCK_NUMBERING);
    const { rows } = await this.#direct.executeQuery<{ number: number }>(
      CompiledQuery.raw(
        "select setval('revocation_numbers', greatest(nextval('revocation_numbers'), $1)) as number",
        [least],
      ),
    );
    return (rows[0] as { number: number }).number;
  }

  async #all<Row>(sql: string, values: readonly unknown[]): Promise<Row[]> {
    return (await this.#direct.executeQuery(statement<Row>(sql, values))).rows;
  }

  async #first<Row>(sql: string, key: string): Promise<Row | undefined> {
    return (await this.#direct.executeQuery(statement<Row>(sql, [key]))).rows[0];
  }

  async #send(query: CompiledQuery): Promise<void> {
    await this.#direct.executeQuery(unawaited(query));
  }
}

const AUTHORITY = CompiledQuery.raw(
  `select authority.*, (select max(number) from migrations) as format,
    (select coalesce(max(revocation_number), 0) from writers) as revocation_number from authority`,
);
const WRITERS = CompiledQuery.raw('select * from writers order by number');
const SAVEPOINT = unawaited(CompiledQuery.raw('savepoint decision'));
const RELEASE = unawaited(CompiledQuery.raw('release savepoint decision'));
const UNDO = unawaited(CompiledQuery.raw('rollback to savepoint decision'));
const LOCK_NUMBERING = unawaited(CompiledQuery.raw(`select pg_advisory_xact_lock(${LOCKS.numbering})`));
const ANNOUNCE = unawaited(CompiledQuery.raw(`notify ${NEWS}`));
