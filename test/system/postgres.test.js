import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { examineAuthority } from '../../src/authority/health.js';
import { sql } from '../../src/database/kysely.js';
import { MIGRATIONS, migrate } from '../../src/database/migrate.js';
import { openPostgres } from '../../src/database/postgres.js';
import { describeStorage } from '../database/storage.js';
import { openAuthority, refuses } from '../support/authority.js';
import { issueCertificate, issueServerCertificate } from '../support/certificates.js';
import { auditRecords, ptf, tempFolder } from '../support/index.js';
import { freePort, PASSPHRASE, query, usePostgres } from '../support/postgres.js';
import { quickArgon2 } from '../support/quick-argon2.js';

quickArgon2(PASSPHRASE, 'another');
const postgres = usePostgres();

describeStorage(async () => ({ database: await postgres.createDatabase() }));

async function open(url) {
  const db = await openPostgres(url);
  onTestFinished(() => db.destroy());
  return db;
}

test('commits wait for the disk, whatever the server or the URL says, and a stricter setting stays', async () => {
  const url = await postgres.createDatabase();
  expect(await query(url, 'show synchronous_commit')).toEqual([{ synchronous_commit: 'off' }]);
  for (const [given, inForce] of [
    ['', 'on'],
    ['?options=-c%20synchronous_commit%3Dlocal', 'on'],
    ['?options=-c%20synchronous_commit%3Dremote_apply', 'remote_apply'],
  ]) {
    const db = await open(url + given);
    // At once, so that several connections answer.
    const answers = await Promise.all([1, 2, 3].map(() => sql`show synchronous_commit`.execute(db)));
    expect(answers.map(({ rows }) => rows[0].synchronous_commit)).toEqual(Array(3).fill(inForce));
  }
});

test('of processes that start together, one applies each migration', async () => {
  const url = await postgres.createDatabase();
  const replicas = await Promise.all([1, 2, 3, 4].map(() => open(url)));
  await Promise.all(replicas.map((db) => migrate(db)));
  const later = vi.fn((db) => db.schema.alterTable('spent').addColumn('later', 'integer').execute());
  await Promise.all(replicas.map((db) => migrate(db, [...MIGRATIONS, later])));
  expect(later).toHaveBeenCalledOnce();
  expect(await query(url, 'select count(*)::int from migrations')).toEqual([
    { count: MIGRATIONS.length + 1 },
  ]);
});

test('a first start by all at once makes one authority, which needs its passphrase', async () => {
  const options = { database: await postgres.createDatabase(), passphrase: PASSPHRASE };
  const replicas = await Promise.all([1, 2, 3, 4].map(() => openAuthority(options)));
  expect(replicas.filter(({ authority }) => authority.isNew)).toHaveLength(1);
  const issued = await Promise.all(replicas.map(({ issue }, index) => issue(`${index}`)));
  for (const { judge, anchorIds } of replicas) {
    expect(await anchorIds()).toHaveLength(1);
    expect(await Promise.all(issued.map(judge))).toEqual(Array(4).fill('valid'));
  }
  expect(await auditRecords(replicas[0].authority)).toHaveLength(5);
  await refuses(openAuthority({ ...options, passphrase: 'another' }), 'WrongPassphrase');
});

test('what cannot be used is refused by name, and is left as it is', async () => {
  const database = await postgres.createDatabase();
  await refuses(openAuthority({ database }), 'MissingPassphrase', 'PTF_PASSPHRASE');
  const mustExist = { database, passphrase: PASSPHRASE, mustExist: true };
  await refuses(openAuthority(mustExist), 'UnusableDataFolder', 'holds no authority');
  await refuses(verifyAuditLog({ database }), 'UnusableDataFolder', 'holds no authority');
  expect(await query(database, "select * from pg_tables where schemaname = 'public'")).toEqual([]);
  const latin = await postgres.createDatabase("template template0 encoding 'LATIN1'");
  await refuses(openPostgres(latin), 'InvalidSetting', 'UTF8');
});

test("with TLS, the server must have a certificate for its address from the URL's CA, which is read once", async () => {
  const plain = await postgres.createDatabase();
  const ca = issueCertificate({ ca: true });
  const { pem, keyPem } = issueServerCertificate(ca, { subject: 'database', names: ['IP:127.0.0.1'] });
  await postgres.stop();
  await postgres.start({ ssl: 'on', files: { 'server.crt': pem, 'server.key': keyPem } });
  onTestFinished(() => postgres.stop().then(postgres.start));
  const file = join(tempFolder(), 'ca.pem');
  const database = `${plain}?sslmode=verify-full&sslrootcert=${file}`;

  writeFileSync(file, issueCertificate({ subject: 'another', ca: true }).pem);
  await expect(openPostgres(database)).rejects.toMatchObject({ code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
  writeFileSync(file, ca.pem);
  await expect(openPostgres(database.replace('@127.0.0.1', '@localhost'))).rejects.toMatchObject({
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
  });
  const { authority, issue, judge } = await openAuthority({ database, passphrase: PASSPHRASE });
  const credential = await issue('a');

  // These need new connections.
  rmSync(file);
  await Promise.all([1, 2, 3, 4].map(() => authority.checkReady()));
  expect(await judge(credential)).toBe('valid');
  const sessions = 'select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid)';
  expect(await query(plain, `${sessions} where application_name = 'ptf'`)).toEqual([{ ssl: true }]);
  await refuses(openPostgres(database), 'InvalidSetting', 'ca.pem');
});

test('a standby answers nothing, not even a verdict, until it is promoted', async () => {
  const options = { database: await postgres.createDatabase(), passphrase: PASSPHRASE };
  const { issue, judge } = await openAuthority(options);
  const credential = await issue('a');
  await postgres.stop();
  await postgres.start({ files: { 'standby.signal': '' } });
  try {
    expect(await query(options.database, 'select id from instances')).toEqual([{ id: 'a' }]);
    // feature_not_supported, for "read write" during recovery
    for (const attempt of [() => judge(credential), () => issue('b')])
      await refuses(attempt(), 'Unavailable', 'nothing was changed: 0A000');
    for (const attempt of [openAuthority, verifyAuditLog])
      await refuses(attempt(options), 'Unavailable', 'during recovery');
  } finally {
    await query(options.database, 'select pg_promote()');
  }
  expect(await judge(await issue('b'))).toBe('valid');
});

test('the password reaches no error and no output', async () => {
  const good = await postgres.createDatabase();
  const cases = [
    [good.replace('hunter2', 'hunter2-wrong'), 'Unavailable', 'password authentication failed'],
    [good.replace(`:${postgres.port}/`, `:${await freePort()}/`), 'Unavailable', 'ECONNREFUSED'],
    [`${good}_absent`, 'Unavailable', 'does not exist'],
    [`${good}?sslmode=verify-full`, 'Unavailable', 'does not support SSL'],
    [`postgres://localhost:${postgres.port}/hunter2@127.0.0.1/ptf`, 'InvalidSetting', 'percent-encode'],
    [decodeURIComponent(good), 'InvalidSetting', 'percent-encode'],
    ['postgres://ptf:hunter2@127.0.0.1:port/ptf', 'InvalidSetting', 'must have the form'],
    [good.replace('hunter2', 'hunter2%ff'), 'InvalidSetting', 'cannot be used'],
    ['host=127.0.0.1 password=hunter2', 'InvalidSetting', 'must start with'],
  ];
  for (const [database, code, words] of cases) {
    const error = await openAuthority({ database, passphrase: PASSPHRASE }).catch((thrown) => thrown);
    expect(error).toMatchObject({ code, message: expect.stringContaining(words) });
    expect(inspect(error, { depth: 20, showHidden: true })).not.toContain('hunter2');
  }
  const env = { PTF_PASSPHRASE: PASSPHRASE, PTF_DATABASE: cases[0][0] };
  const [refused, help] = await Promise.all([
    ptf(['serve', '--port', '0'], { env, cwd: tempFolder() }),
    ptf(['serve', '--help'], { env }),
  ]);
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringMatching(/^ptf: Unavailable: .*\n$/) });
  expect(JSON.stringify([refused, help])).not.toContain('hunter2');
});

test("an examination reads the database, and compares its server's clock", async () => {
  const place = { data: tempFolder(), database: await postgres.createDatabase(), passphrase: PASSPHRASE };
  const examine = () => examineAuthority(place, { now: Date.now(), horizon: 0 });
  expect((await examine()).at(-1)).toMatchObject({ status: 'problem', topic: 'database' });
  await openAuthority({ ...place, clock: Date.now });
  const findings = await examine();
  expect(findings.filter(({ status }) => status !== 'ok')).toEqual([]);
  expect(findings).toContainEqual(
    expect.objectContaining({ message: expect.stringContaining('that of the database') }),
  );
});
