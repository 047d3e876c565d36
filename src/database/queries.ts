import { AuditQueries } from './audit-queries.js';
import { DocumentQueries } from './document-queries.js';
import { InstanceQueries } from './instance-queries.js';
import { CompiledQuery } from './kysely.js';
import { PruningQueries } from './pruning-queries.js';
import { insertion, statement } from './statement.js';
import { StorageQueries } from './storage-queries.js';
import type {
  AnchorRow,
  AuthorityRow,
  AuthorityState,
  CredentialRow,
  EvidenceRow,
  InstanceRow,
  Tables,
} from './tables.js';
import { TokenQueries } from './token-queries.js';
import { Transaction } from './transaction.js';
import { WithdrawalQueries } from './withdrawal-queries.js';

/** So few that each size of statement stays prepared. */
const ROWS_AT_ONCE = 10;

/**
 * The queries of one transaction: here those on the rows that decisions are about, and the others by topic.
 *
 * Beside other writers, a transaction sees one snapshot, and only writes to the same row conflict. That is
 * enough because whatever changes an instance, its credentials or its evidence also saves the instance's row,
 * and because what all decisions rest on (the authority, anchors and documents) is changed only alone.
 */
export class Queries extends Transaction {
  get audit(): AuditQueries {
    return new AuditQueries(this);
  }

  get documents(): DocumentQueries {
    return new DocumentQueries(this);
  }

  get instances(): InstanceQueries {
    return new InstanceQueries(this.db);
  }

  get pruning(): PruningQueries {
    return new PruningQueries(this);
  }

  get storage(): StorageQueries {
    return new StorageQueries(this.db);
  }

  get tokens(): TokenQueries {
    return new TokenQueries(this);
  }

  get withdrawals(): WithdrawalQueries {
    return new WithdrawalQueries(this);
  }

  async authority(): Promise<AuthorityState | undefined> {
    return (await this.run<AuthorityState>(AUTHORITY)).rows[0];
  }

  async updateAuthority(changes: Partial<AuthorityRow>): Promise<void> {
    this.beAlone();
    await this.send(this.db.updateTable('authority').set(changes).compile());
  }

  async insert<Table extends 'authority' | 'credentials' | 'tokens' | 'documents' | 'evidence' | 'audit'>(
    table: Table,
    rows: Tables[Table][],
  ): Promise<void> {
    if (table === 'authority' || table === 'documents') this.beAlone();
    for (let start = 0; start < rows.length; start += ROWS_AT_ONCE)
      await this.send(insertion(table, rows.slice(start, start + ROWS_AT_ONCE)));
  }

  anchors(): Promise<AnchorRow[]> {
    return this.db.selectFrom('anchors').selectAll().orderBy('id').execute();
  }

  async saveAnchor(row: AnchorRow): Promise<void> {
    this.beAlone();
    await this.db
      .insertInto('anchors')
      .values(row)
      .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
      .execute();
  }

  async deleteAnchor(id: string): Promise<void> {
    this.beAlone();
    await this.db.deleteFrom('anchors').where('id', '=', id).execute();
  }

  instance(id: string): Promise<InstanceRow | undefined> {
    return this.first('select * from instances where id = $1', id);
  }

  saveInstance(row: InstanceRow): Promise<void> {
    return this.send(insertion('instances', [row], 'id'));
  }

  async credential(id: string | null | undefined): Promise<CredentialRow | undefined> {
    return id ? this.first('select * from credentials where id = $1', id) : undefined;
  }

  evidence(instanceId: string): Promise<EvidenceRow | undefined> {
    return this.first('select * from evidence where instance_id = $1', instanceId);
  }

  async deleteEvidence(instanceId: string): Promise<void> {
    await this.db.deleteFrom('evidence').where('instance_id', '=', instanceId).execute();
  }

  /** False if it has been spent before. */
  async spend(hash: string, expiresAt: number): Promise<boolean> {
    const { numAffectedRows } = await this.run(
      statement('insert into spent (hash, expires_at) values ($1, $2) on conflict do nothing', [
        hash,
        expiresAt,
      ]),
    );
    return numAffectedRows === 1n;
  }
}

const AUTHORITY = CompiledQuery.raw(
  `select authority.*, (select max(number) from migrations) as format,
    (select coalesce(max(revocation_number), 0) from writers) as revocation_number from authority`,
);
