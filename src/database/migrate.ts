import { TrustError } from '../errors.js';
import { initial } from './migrations/001-initial.js';
import { storage } from './migrations/002-storage.js';
import type { Database } from './tables.js';

/** Migration n is at index n - 1. A released one is never edited. */
const MIGRATIONS: readonly ((db: Pick<Database, 'schema'>) => Promise<void>)[] = [initial, storage];

/** Brings the tables up to date in one transaction, which kysely's own migrator does not do on SQLite. */
export async function migrate(db: Database): Promise<void> {
  await db.transaction().execute(async (trx) => {
    await trx.schema
      .createTable('migrations')
      .ifNotExists()
      .addColumn('number', 'integer', (column) => column.primaryKey())
      .execute();
    const applied = await appliedMigrations(trx);
    for (const [index, migration] of MIGRATIONS.entries()) {
      if (index < applied) continue;
      await migration(trx);
      await trx
        .insertInto('migrations')
        .values({ number: index + 1 })
        .execute();
    }
  });
}

/** How many migrations the database has had. One from a newer release is refused. */
export async function appliedMigrations(db: Database): Promise<number> {
  const latest = await db
    .selectFrom('migrations')
    .select('number')
    .orderBy('number', 'desc')
    .executeTakeFirst();
  const applied = latest?.number ?? 0;
  if (applied > MIGRATIONS.length) {
    throw new TrustError(
      'UnusableDataFolder',
      `the database has format ${applied}, from a newer release; this one reads up to ${MIGRATIONS.length}`,
    );
  }
  return applied;
}
