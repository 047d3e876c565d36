import { hasTables } from '../database/migrate.js';
import { openSqlite } from '../database/sqlite.js';
import type { Database } from '../database/tables.js';
import { TrustError } from '../errors.js';
import { existingDatabase, prepareDatabase } from './data-folder.js';

/** Where an authority keeps its state. One of the two must be given. */
export interface Location {
  /** The data folder, which is set up on first use. With null, nothing outlasts the process. */
  readonly data?: string | null;
  /** A `postgres://` URL, which takes the place of the folder. All who open it are one authority, and need the passphrase. */
  readonly database?: string;
}

/** Opens the database as it is, without migrating it. Unless asked to `create`, it refuses a place that has never been set up. */
export async function openDatabase(
  location: Location,
  purpose: 'create' | 'write' | 'read',
): Promise<Database> {
  const { data, database } = location;
  const readonly = purpose === 'read';
  if (database === undefined) {
    if (data === null) return openSqlite(':memory:');
    if (!data) throw new TypeError('data must be a folder, or null for an authority in memory');
    return openSqlite(purpose === 'create' ? prepareDatabase(data) : existingDatabase(data), { readonly });
  }
  const db = await (await import('../database/postgres.js')).openPostgres(database, { readonly });
  try {
    if (purpose === 'create' || (await hasTables(db))) return db;
    throw emptyDatabase();
  } catch (error) {
    await db.destroy();
    throw error;
  }
}

export function emptyDatabase(): TrustError {
  return new TrustError(
    'UnusableDataFolder',
    'the database holds no authority; check --database, or run "ptf serve" on it first',
  );
}
