import { TrustError } from '../errors.js';
import { isPostgres } from './dialect.js';
import { sql } from './kysely.js';
import { initial } from './migrations/001-initial.js';
import type { Database } from './tables.js';

/** Migration n is at index n - 1. A released one is never edited. */
export const MIGRATIONS: readonly ((db: Database) => Promise<void>)[] = [initial];

/**
 * Brings the tables up to date in one transaction, which kysely's own migrator does not do on SQLite.
 * No other writer runs meanwhile, so of several processes that start together, one migrates.
 */
export async function migrate(db: Database, migrations = MIGRATIONS): Promise<void> {
  // The usual start holds up no writer.
  if ((await hasTables(db)) && (await appliedMigrations(db, migrations)) === migrations.length) return;
  await db.transaction().execute((trx) => applyMigrations(trx, migrations));
}

/** The same inside the caller's transaction. */
export async function applyMigrations(trx: Database, migrations: typeof MIGRATIONS): Promise<void> {
  await trx.schema
    .createTable('migrations')
    .ifNotExists()
    .addColumn('number', 'integer', (column) => column.primaryKey())
    .execute();
  const applied = await appliedMigrations(trx, migrations);
  for (const [index, migration] of migrations.entries()) {
    if (index < applied) continue;
    await migration(trx);
    await trx
      .insertInto('migrations')
      .values({ number: index + 1 })
      .execute();
  }
}

/** Whether it has ever been migrated. */
export async function hasTables(db: Database): Promise<boolean> {
  const query = isPostgres(db)
    ? sql`select 1 where to_regclass('migrations') is not null`
    : sql`select 1 from sqlite_master where name = 'migrations'`;
  return (await query.execute(db)).rows.length > 0;
}

/** How many migrations the database has had. One from a newer release is refused. */
export async function appliedMigrations(db: Database, migrations = MIGRATIONS): Promise<number> {
  const latest = await db
    .selectFrom('migrations')
    .select('number')
    .orderBy('number', 'desc')
    .executeTakeFirst();
  const applied = latest?.number ?? 0;
  checkFormat(applied, migrations);
  return applied;
}

export function checkFormat(applied: number, { length } = MIGRATIONS): void {
  if (applied > length) {
    throw new TrustError(
      'UnusableDataFolder',
      `the database has format ${applied}, from a newer release; this one reads up to ${length}`,
    );
  }
}
