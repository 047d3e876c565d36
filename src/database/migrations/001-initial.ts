import type { ColumnDefinitionBuilder } from 'kysely';
import { isPostgres } from '../dialect.js';
import { sql } from '../kysely.js';
import type { Database } from '../tables.js';

const key = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.primaryKey().notNull();
const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();

export async function initial(db: Database): Promise<void> {
  const { schema } = db;
  const postgres = isPostgres(db);
  // "C" compares bytes, as SQLite does, whatever the server's locale.
  const text = postgres ? sql`text collate "C"` : 'text';
  const bytes = postgres ? 'bytea' : 'blob';
  const statements = [
    schema
      .createTable('authority')
      .addColumn('name', text, key)
      .addColumn('keyring', text, required)
      .addColumn('anchors_version', text, required)
      .addColumn('policies_version', text, required)
      .addColumn('revocation_epoch', 'bigint', required)
      .addColumn('revoked_before', 'bigint')
      .addColumn('retired_at', 'bigint'),
    schema
      .createTable('writers')
      .addColumn('number', 'integer', key)
      .addColumn('audit_head', text, required)
      .addColumn('revocation_number', 'bigint', required),
    schema
      .createTable('anchors')
      .addColumn('id', text, key)
      .addColumn('json', text, required)
      .addColumn('not_after', 'bigint', required)
      .addColumn('standing', text, required)
      .addColumn('line', text, required)
      .addColumn('generation', 'integer', required)
      .addColumn('sealed_key', text)
      .addColumn('activates_at', 'bigint')
      .addColumn('succession', text)
      .addColumn('withdrawal', text)
      .addColumn('recovery', text)
      .addColumn('scope', text)
      .addColumn('list_url', text)
      .addColumn('recovery_key', text),
    schema
      .createTable('instances')
      .addColumn('id', text, key)
      .addColumn('state', text, required)
      .addColumn('revoked', 'integer', required)
      .addColumn('type', text)
      .addColumn('specification', text)
      .addColumn('cii', text)
      .addColumn('may_run', 'integer', required)
      .addColumn('issuer_scope', text)
      .addColumn('instance_credential_id', text)
      .addColumn('lifecycle_credential_id', text),
    schema
      .createTable('credentials')
      .addColumn('id', text, key)
      .addColumn('type', text, required)
      .addColumn('instance_id', text, required)
      .addColumn('anchor_id', text, required)
      .addColumn('not_before', 'bigint', required)
      .addColumn('not_after', 'bigint', required)
      .addColumn('lifetime', text)
      .addColumn('json', text, required)
      .addColumn('withdrawal', text)
      .addColumn('withdrawal_number', 'bigint'),
    schema.createIndex('credentials_by_instance').on('credentials').columns(['instance_id', 'not_after']),
    schema.createIndex('credentials_by_end').on('credentials').column('not_after'),
    schema
      .createIndex('credentials_by_withdrawal')
      .on('credentials')
      .column('withdrawal_number')
      .where('withdrawal_number', 'is not', null),
    schema
      .createTable('evidence')
      .addColumn('instance_id', text, key)
      .addColumn('json', text, required)
      .addColumn('nonce', text, required),
    schema
      .createTable('documents')
      .addColumn('kind', text, required)
      .addColumn('id', text, required)
      .addColumn('json', text, required)
      .addColumn('sealed_secret', text)
      .addPrimaryKeyConstraint('documents_key', ['kind', 'id']),
    schema
      .createTable('tokens')
      .addColumn('hash', text, key)
      .addColumn('id', text, (column) => column.notNull().unique())
      .addColumn('kind', text, required)
      .addColumn('terms', text, required)
      .addColumn('expires_at', 'bigint', required),
    schema.createTable('spent').addColumn('hash', text, key).addColumn('expires_at', 'bigint', required),
    schema.createIndex('spent_by_end').on('spent').column('expires_at'),
    schema
      .createTable('audit')
      .addColumn('chain', 'integer', required)
      .addColumn('sequence', 'bigint', required)
      .addColumn('record', text, required)
      .addPrimaryKeyConstraint('audit_key', ['chain', 'sequence']),
    schema
      .createTable('storage_indexes')
      .addColumn('owner', text, key)
      .addColumn('version', text, required)
      .addColumn('sealed', bytes, required),
    schema
      .createTable('storage_parts')
      .addColumn('owner', text, required)
      .addColumn('version', text, required)
      .addColumn('part', 'integer', required)
      .addColumn('sealed', bytes, required)
      .addPrimaryKeyConstraint('storage_parts_key', ['owner', 'version', 'part']),
  ];
  for (const statement of statements) await statement.execute();
  if (postgres) await sql`create sequence revocation_numbers`.execute(db);
}
