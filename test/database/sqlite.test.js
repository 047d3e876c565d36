import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { databaseFile } from '../../src/authority/data-folder.js';
import { sql as raw } from '../../src/database/kysely.js';
import { appliedMigrations, migrate } from '../../src/database/migrate.js';
import { openSqlite } from '../../src/database/sqlite.js';
import { openAuthority, refuses, sql, tables } from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { describeStorage } from './storage.js';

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

describeStorage(() => ({ data: tempFolder() }));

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
