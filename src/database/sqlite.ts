import Sqlite from 'better-sqlite3';
import type { DatabaseConnection, Driver, TransactionSettings } from 'kysely';
import { BoundedCache } from '../cache.js';
import { TrustError } from '../errors.js';
import { CompiledQuery, Kysely, SqliteDialect, SqliteDriver } from './kysely.js';
import type { Database, Direct, Tables } from './tables.js';

/** How long to wait for another process that is writing to the same file. */
const BUSY_TIMEOUT_MS = 10_000;

/** Opens a database file, or with `:memory:` one that lasts as long as the process. */
export function openSqlite(file: string, { readonly = false } = {}): Database {
  const sqlite = connect(file, readonly);
  try {
    if (!readonly) sqlite.pragma('journal_mode = WAL');
    sqlite.pragma('synchronous = FULL');
    // Otherwise a row that was replaced, such as a wrapped key, lingers in the free part of its page.
    sqlite.pragma('secure_delete = FAST');
    // Each decision's savepoint copies the pages that it changes, and would spill them to a file.
    sqlite.pragma('temp_store = MEMORY');
    // At 64 MiB instead of 4. A page that was changed many times meanwhile is copied from the journal once.
    sqlite.pragma('wal_autocheckpoint = 16384');
    // Up to 64 MiB, which holds most of the index pages that a million credentials make it write to.
    sqlite.pragma('cache_size = -65536');
  } catch (error) {
    sqlite.close();
    throw error;
  }
  // kysely would prepare each statement anew every time. Those written by hand have PostgreSQL's marks.
  const statements = new BoundedCache<Sqlite.Statement<unknown[]>>(256);
  const database = {
    close: () => sqlite.close(),
    prepare: (sql: string) => statements.get(sql, () => sqlite.prepare(sql.replace(/\$\d+/g, '?'))),
  };

  class LockingDriver extends SqliteDriver {
    /** A writer takes its lock at the start. One that asked for it midway would fail instead of waiting. */
    override async beginTransaction(
      connection: DatabaseConnection,
      settings?: TransactionSettings,
    ): Promise<void> {
      await connection.executeQuery(
        CompiledQuery.raw(settings?.accessMode === 'read only' ? 'begin' : 'begin immediate'),
      );
    }

    /** After some errors, such as a full disk, SQLite has rolled back by itself. */
    override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
      if (sqlite.inTransaction) await super.rollbackTransaction(connection);
    }
  }

  class Dialect extends SqliteDialect {
    override createDriver(): Driver {
      return new LockingDriver({ database });
    }
  }

  const direct: Direct = {
    async executeQuery<Row>({ sql, parameters }: CompiledQuery) {
      const statement = database.prepare(sql);
      if (statement.reader) return { rows: statement.all(parameters) as Row[] };
      return { rows: [], numAffectedRows: BigInt(statement.run(parameters).changes) };
    },
  };
  return Object.assign(new Kysely<Tables>({ dialect: new Dialect({ database }) }), { direct });
}

/** The addon is loaded by the first connection. */
function connect(file: string, readonly: boolean): Sqlite.Database {
  try {
    return new Sqlite(file, { readonly, timeout: BUSY_TIMEOUT_MS });
  } catch (cause) {
    // `tries` lists where it was looked for.
    const { code, tries } = cause as { code?: string; tries?: string[] };
    if (code !== 'ERR_DLOPEN_FAILED' && !tries) throw cause;
    throw new TrustError(
      'UnsupportedFeature',
      `SQLite's addon is not built for this Node; where mpai-ptf is installed, allow better-sqlite3 in any "allowScripts" and run "npm rebuild better-sqlite3 --ignore-scripts=false"`,
      { cause },
    );
  }
}

/** The journal holds earlier versions of rows. A reader that outlasts the busy timeout keeps it from being emptied. */
export async function emptyJournal(db: Database): Promise<void> {
  await db.executeQuery(CompiledQuery.raw('pragma wal_checkpoint(TRUNCATE)'));
}
