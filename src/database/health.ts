import { isPostgres } from './dialect.js';
import { sql } from './kysely.js';
import type { Database } from './tables.js';

/** The first damage that SQLite finds in its file. PostgreSQL has no such check built in. */
export async function findDamage(db: Database): Promise<string | undefined> {
  if (isPostgres(db)) return undefined;
  const [row] = (await sql<{ quick_check: string }>`pragma quick_check(1)`.execute(db)).rows;
  return row?.quick_check === 'ok' ? undefined : row?.quick_check;
}

/** The clock of PostgreSQL's server. SQLite has only this machine's. */
export async function serverTime(db: Database): Promise<number | undefined> {
  if (!isPostgres(db)) return undefined;
  const query = sql<{
    time: string;
  }>`select round(extract(epoch from clock_timestamp()) * 1000)::text as time`;
  return Number((await query.execute(db)).rows[0]?.time);
}
