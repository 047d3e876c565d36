import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { AWKWARD_ID, openAuthority, refuses, sql } from '../support/authority.js';
import { auditRecords, tempFolder } from '../support/index.js';

const bytes = (text) => Buffer.from(text);

async function open(options) {
  const opened = await openAuthority(options);
  return { ...opened, storage: opened.authority.storage };
}

test('an area is written, described, replaced and deleted, for its owner alone and with no audit record', async () => {
  const { storage, authority, clock } = await open();
  const records = await auditRecords(authority);
  await storage.put(AWKWARD_ID, '__proto__', bytes('one'));
  await storage.put(AWKWARD_ID, '__proto__', bytes('other'), { author: 'A' });
  await storage.put(AWKWARD_ID, 'empty', bytes(''));
  expect(await storage.get(AWKWARD_ID, '__proto__')).toEqual(bytes('other'));
  expect(await storage.get(AWKWARD_ID, 'empty')).toEqual(bytes(''));
  const info = { size: 5, writeOnce: false, author: 'A', writtenAt: clock() };
  expect(await storage.info(AWKWARD_ID, '__proto__')).toEqual(info);
  expect(await storage.list('stranger')).toEqual([]);
  await refuses(storage.get('stranger', 'empty'), 'NotFound');
  await storage.delete(AWKWARD_ID, 'empty');
  expect(await storage.list(AWKWARD_ID)).toEqual(['__proto__']);
  await refuses(storage.delete(AWKWARD_ID, 'empty'), 'NotFound');
  expect(await auditRecords(authority)).toEqual(records);
});

test('an area outlasts a restart, and neither its name nor its content is readable on disk', async () => {
  const data = tempFolder();
  const content = Buffer.concat([bytes('secret-content'), randomBytes(9 * 1024 * 1024)]);
  const first = await open({ data });
  await first.storage.put('a', 'secret-name', content);
  await first.authority.close();
  for (const file of readdirSync(data))
    expect(readFileSync(join(data, file)).includes('secret-')).toBe(false);
  const { storage } = await open({ data });
  expect(content.equals(await storage.get('a', 'secret-name'))).toBe(true);
  sql(
    data,
    'update storage_parts set sealed = (select sealed from storage_parts where part = 0) where part = 1',
  );
  await refuses(storage.get('a', 'secret-name'), 'AlteredStorage');
});

test('what is stored is what was given at the call', async () => {
  const { storage } = await open();
  const data = bytes('one');
  const written = storage.put('a', 'x', data);
  data.fill(0);
  await written;
  expect(await storage.get('a', 'x')).toEqual(bytes('one'));
});

test('a WriteOnce area stays, and a refusal leaves the writes that share its commit', async () => {
  const { storage } = await open();
  await Promise.all([
    storage.put('a', 'x', bytes('one'), { writeOnce: true }),
    refuses(storage.put('a', 'x', bytes('two')), 'NotAuthorised', 'WriteOnce'),
    refuses(storage.delete('a', 'x'), 'NotAuthorised', 'WriteOnce'),
    storage.put('a', 'y', bytes('three')),
  ]);
  expect(await storage.get('a', 'x')).toEqual(bytes('one'));
  expect(await storage.list('a')).toEqual(['x', 'y']);
});

test('each owner has a quota, and a refused write keeps the earlier content', async () => {
  const { storage } = await open({ storageQuota: { bytes: 6, areas: 2 } });
  await storage.put('a', 'x', bytes('123'));
  await storage.put('a', 'y', bytes('123'));
  await storage.put('a', 'y', bytes('456'));
  await refuses(storage.put('a', 'y', bytes('1234')), 'CapacityExceeded', '6 bytes');
  await refuses(storage.put('a', 'z', bytes('')), 'CapacityExceeded', '2 areas');
  expect(await storage.get('a', 'y')).toEqual(bytes('456'));
  await storage.put('b', 'x', bytes('123456'));
});

test.each([
  ['an empty owner', '', 'x', bytes('')],
  ['a lone surrogate', '\ud800', 'x', bytes('')],
  ['a long name', 'a', 'x'.repeat(513), bytes('')],
  ['text for data', 'a', 'x', 'text'],
])('%s is refused', async (_, ...call) => {
  await refuses((await open()).storage.put(...call), 'InvalidArgument');
});

test("no owner reaches the service's own storage", async () => {
  const { storage } = await open();
  const act = { actor: 'test', operation: 'Test', target: 'x' };
  await storage.reserve('store', { bytes: 9, areas: 9 }).decide(act, (areas) => areas.put('x', bytes('1')));
  for (const owner of ['store', 'service store']) expect(await storage.list(owner)).toEqual([]);
});

const OF_B = "where owner = 'owner b'";
test.each([
  ['changed content', 'update storage_parts set sealed = randomblob(length(sealed))'],
  ['deleted content', 'delete from storage_parts'],
  ["another owner's content", `update storage_parts set sealed = (select sealed from storage_parts ${OF_B})`],
  [
    "another area's content",
    'update storage_parts set sealed = (select sealed from storage_parts where rowid = 2)',
  ],
  ['a changed index', 'update storage_indexes set sealed = randomblob(length(sealed))'],
  ['a deleted index', 'delete from storage_indexes'],
  [
    "another owner's index",
    `update storage_indexes set (version, sealed) = (select version, sealed from storage_indexes ${OF_B})`,
  ],
])('%s is noticed, also by a process that never saw the original', async (_, statement) => {
  const data = tempFolder();
  const { storage } = await open({ data });
  for (const [owner, name] of ['ax', 'ay', 'bx']) await storage.put(owner, name, bytes('same'));
  expect(await storage.get('a', 'x')).toEqual(bytes('same'));
  sql(data, statement);
  await refuses((await open({ data })).storage.get('a', 'x'), 'AlteredStorage');
});

test('an old area is always noticed; an old owner as a whole, by a process that saw the newer one', async () => {
  const data = tempFolder();
  const { storage } = await open({ data });
  await storage.put('a', 'x', bytes('old'));
  for (const table of ['parts', 'indexes'])
    sql(data, `create table old_${table} as select * from storage_${table}`);
  await storage.put('a', 'x', bytes('new'));
  sql(data, 'update storage_parts set sealed = (select sealed from old_parts)');
  await refuses((await open({ data })).storage.get('a', 'x'), 'AlteredStorage');
  for (const table of ['parts', 'indexes'])
    sql(data, `replace into storage_${table} select * from old_${table}`);
  await refuses(storage.get('a', 'x'), 'AlteredStorage', 'rolled back');
  await refuses(storage.put('a', 'y', bytes('')), 'AlteredStorage', 'rolled back');
  expect(await (await open({ data })).storage.get('a', 'x')).toEqual(bytes('old'));
});
