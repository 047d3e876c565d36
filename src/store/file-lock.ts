export type Unlock = () => void;

/**
 * Locks a file, making it if need be, or gives `undefined` if it is locked. The kernel frees the lock when
 * the process dies, which no process ID can prove once IDs are reused or containers share a folder.
 * Node has no call for it, so SQLite takes it. Nothing else in the process may open the file.
 */
export async function tryLock(file: string): Promise<Unlock | undefined> {
  const { default: Sqlite } = await import('better-sqlite3');
  const database = new Sqlite(file, { timeout: 0 });
  try {
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    return () => void database.close();
  } catch (error) {
    database.close();
    if (error instanceof Sqlite.SqliteError && error.code === 'SQLITE_BUSY') return undefined;
    throw error;
  }
}
