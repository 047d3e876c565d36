// The authority's own tests once more, with a PostgreSQL database in the place of each folder and of memory.
import { join } from 'node:path';
import { beforeEach, describe, vi } from 'vitest';
import { backDoor } from '../support/authority.js';
import { ROOT } from '../support/index.js';
import { query, usePostgres } from '../support/postgres.js';

const FILES = [
  'authority/anchors',
  'authority/audit',
  'authority/console',
  'authority/enrolment',
  'authority/passes',
  'authority/policies',
  'authority/revocation',
  'authority/signing-ahead',
  'authority/trust-requests',
  'store/secure-storage',
];
/** These look at SQLite's files, or speak its dialect. */
const SQLITE_ONLY = [
  'a decision whose record cannot be written',
  'concurrent writes share a commit',
  'an area outlasts a restart',
  'an old area is always noticed',
  'changed content is noticed',
  "another area's content is noticed",
  'a changed index is noticed',
];

const postgres = usePostgres();
const stand = vi.hoisted(() => ({ urlOf: undefined }));
vi.mock('../../src/authority/location.js', async (original) => {
  const real = await original();
  return {
    ...real,
    openDatabase: async ({ data }, purpose) =>
      real.openDatabase({ database: await stand.urlOf(data) }, purpose),
  };
});

// Emptying a database is much quicker than making one.
const spare = [];
const inUse = new Map();
const EMPTY = `do $$ declare name text; begin
  for name in select tablename from pg_tables where schemaname = 'public' and tablename <> 'migrations'
  loop execute 'delete from ' || name; end loop;
  alter sequence revocation_numbers restart; end $$`;

stand.urlOf = async (data) => {
  const key = data ?? Symbol('memory');
  if (!inUse.has(key)) {
    const url = spare.pop();
    if (url) await query(url, EMPTY);
    inUse.set(key, url ?? (await postgres.createDatabase()));
  }
  return inUse.get(key);
};
backDoor.run = (data, text, values) => postgres.querySync(inUse.get(data), text, values);
backDoor.tableNames = "select tablename as name from pg_tables where schemaname = 'public'";

beforeEach(({ task, skip }) => {
  if (SQLITE_ONLY.some((title) => task.name.startsWith(title))) skip();
  spare.push(...inUse.values());
  inUse.clear();
});

for (const file of FILES) describe(file, () => import(join(ROOT, `test/${file}.test.js`)));
