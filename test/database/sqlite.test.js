import { writeFileSync } from 'node:fs';
import { sql as raw } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { databaseFile } from '../../src/authority/data-folder.js';
import { appliedMigrations, migrate } from '../../src/database/migrate.js';
import { Queries } from '../../src/database/queries.js';
import { openSqlite } from '../../src/database/sqlite.js';
import { openAuthority, refuses, sql, tables } from '../support/authority.js';
import { tempFolder } from '../support/index.js';

function open(data) {
  const db = openSqlite(databaseFile(data));
  onTestFinished(() => db.destroy());
  return db;
}

test('WAL and synchronous FULL are in force, also when a file is opened again', async () => {
  const data = tempFolder();
  for (let opening = 0; opening < 2; opening++) {
    const db = open(data);
    await migrate(db);
    const { rows } = await raw`select * from pragma_journal_mode, pragma_synchronous`.execute(db);
    expect(rows).toEqual([{ journal_mode: 'wal', synchronous: 2 }]);
    expect(await appliedMigrations(db)).toBe(1);
    await db.destroy();
  }
});

test('a migration that fails leaves nothing of itself', async () => {
  const data = tempFolder();
  sql(data, 'create table audit (other text)');
  await expect(migrate(open(data))).rejects.toThrow('already exists');
  expect(tables(data)).toEqual({});
});

test('undoOnError undoes the work that failed, and no other', async () => {
  const data = tempFolder();
  const db = open(data);
  await migrate(db);
  await db.transaction().execute(async (trx) => {
    const queries = new Queries(trx);
    await queries.undoOnError(() => queries.spend('kept', 1));
    const failing = () => queries.spend('undone', 1).then(() => Promise.reject(new Error('refused')));
    await expect(queries.undoOnError(failing)).rejects.toThrow('refused');
  });
  expect(tables(data).spent).toEqual([{ hash: 'kept', expires_at: 1 }]);
});

test('a database from a newer release is refused, and left as it is', async () => {
  const data = tempFolder();
  await (await openAuthority({ data })).authority.close();
  sql(data, 'insert into migrations values (99)');
  const before = tables(data);
  await refuses(openAuthority({ data }), 'UnusableDataFolder', 'newer release');
  await refuses(verifyAuditLog(data), 'UnusableDataFolder', 'newer release');
  expect(tables(data)).toEqual(before);
});

test('a file that is no database is refused by name', async () => {
  const data = tempFolder();
  writeFileSync(databaseFile(data), 'some other file, which is long enough to have a header');
  await refuses(openAuthority({ data }), 'UnusableDataFolder', 'not a database');
  await refuses(verifyAuditLog(data), 'UnusableDataFolder', 'not a database');
});
