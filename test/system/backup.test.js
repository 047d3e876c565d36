import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { checkBackupOf, releases } from '../releases/check.js';
import { ADMIN, idOf, openAuthority, refuses } from '../support/authority.js';
import { BACKUP_PASSPHRASE, copyOf, restored, restoreInto, rowsIn } from '../support/backup.js';
import { auditRecords, manualClock, tempFolder } from '../support/index.js';
import { reasonOf } from '../support/live.js';
import { PASSPHRASE, query, usePostgres } from '../support/postgres.js';
import { quickArgon2 } from '../support/quick-argon2.js';
import { range } from '../support/workflows.js';

quickArgon2(PASSPHRASE, BACKUP_PASSPHRASE);
const postgres = usePostgres();

const emptyDatabase = async (clock = manualClock()) => ({
  database: await postgres.createDatabase(),
  passphrase: PASSPHRASE,
  clock,
});

test.each(releases)(
  'the backup of release $version moves up to PostgreSQL, with every record',
  async (release) => checkBackupOf(release, { database: await postgres.createDatabase() }),
);

test.each([
  ['SQLite', 'PostgreSQL', 1, async (clock) => [{ data: tempFolder(), clock }, await emptyDatabase(clock)]],
  ['PostgreSQL', 'SQLite', 2, async (clock) => [await emptyDatabase(clock), { data: tempFolder(), clock }]],
])('a copy of %s under load is one moment, and is restored into %s', async (_, __, writers, places) => {
  const [source, target] = await places(manualClock());
  const replicas = [];
  for (const _ of range(writers)) replicas.push(await openAuthority(source));
  const issued = await Promise.all(
    range(220).map((index) => replicas[index % writers].issue(`early/${index}`)),
  );
  const early = issued.length;
  let copying = true;
  const load = replicas.map(async ({ issue }, index) => {
    while (copying && issued.length < 20_000) issued.push(await issue(`late/${index}/${issued.length}`));
  });
  const file = await copyOf(source).finally(() => {
    copying = false;
  });
  await Promise.all(load);

  const { authority, report, verifier, issue } = await restored(file, target);
  const recorded = (await auditRecords(authority)).flatMap(
    ({ Details }) => Details.lifecycleCredentialId ?? [],
  );
  const { credentials, instances } = await rowsIn(target);
  expect(credentials.map((row) => JSON.parse(row)[0]).sort()).toEqual(recorded.toSorted());
  expect([instances.length, report.revoked.credentials]).toEqual([recorded.length, recorded.length]);
  expect(recorded).toEqual(expect.arrayContaining(issued.slice(0, early).map(idOf)));
  expect(recorded.length).toBeLessThan(issued.length);
  expect(await verifyAuditLog(target)).toHaveLength(writers);

  const [kept, revoked] = [await issue('kept'), await issue('revoked')];
  await authority.revoke({ instanceId: 'revoked' }, ADMIN);
  const offline = await verifier();
  expect([kept, revoked, issued[0], issued.at(-1)].map((one) => reasonOf(offline, one))).toEqual([
    'valid',
    ...Array(3).fill('RevokedCredential'),
  ]);
});

test('PostgreSQL is retired, restored into wholly or not at all, and left alone if it is taken or newer', async () => {
  const source = await emptyDatabase();
  const { issue } = await openAuthority(source);
  await issue('a');
  const file = await copyOf(source, { final: true });
  await refuses(issue('b'), 'Unavailable', 'retired');

  const target = await emptyDatabase();
  await refuses(restoreInto(file, { ...target, passphrase: undefined }), 'MissingPassphrase');
  const whole = readFileSync(file);
  writeFileSync(file, whole.subarray(0, -1));
  await refuses(restoreInto(file, target), 'DamagedBackup', 'cut short');
  expect(await rowsIn(target)).toEqual({});
  writeFileSync(file, whole);
  const race = await Promise.allSettled(range(2).map(() => restoreInto(file, { ...target, mode: 'move' })));
  expect(race.map(({ reason }) => reason?.code).sort()).toEqual(['UnusableDataFolder', undefined]);

  await query(target.database, 'insert into migrations values (99)');
  const before = await rowsIn(target);
  await refuses(openAuthority(target), 'UnusableDataFolder', 'newer release');
  await refuses(copyOf(target, { final: true }), 'UnusableDataFolder', 'newer release');
  await refuses(verifyAuditLog(target), 'UnusableDataFolder', 'newer release');
  expect(await rowsIn(target)).toEqual(before);
});
