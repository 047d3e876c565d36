import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { loadWorkflow } from '../../src/controller/index.js';
import { SECOND } from '../../src/encoding/time.js';
import { ADMIN, idOf, refuses } from '../support/authority.js';
import { networkTo, PASSPHRASE, query, usePostgres } from '../support/postgres.js';
import { quickArgon2 } from '../support/quick-argon2.js';
import { openReplicas } from '../support/replicas.js';
import { followRevocations, startService } from '../support/service.js';
import { chain, echo, eventually, range, writeWorkflow } from '../support/workflows.js';

quickArgon2(PASSPHRASE);
const postgres = usePostgres();

const serve = (database, more) =>
  startService({ database, passphrase: PASSPHRASE, sandbox: 'insecure-none', ...more });
const issue = (call, instanceId, options) =>
  call('POST', '/v1/credentials/lifecycle', { instanceId, state: 'Created' }, options);
const UNAVAILABLE = { status: 503, body: { code: 'Unavailable' } };
const ready = (call) => eventually(async () => expect((await call('GET', '/readyz')).status).toBe(200));

/** Subscribes with the feed's timer stopped, so that only a notification can bring news. */
async function listenTo({ revocations }) {
  vi.useFakeTimers({ toFake: ['setInterval'] });
  const heard = [];
  const subscribing = revocations.subscribe({
    update: ({ withdrawn }) => heard.push(...withdrawn.map(({ id }) => id)),
    fail: ({ code }) => heard.push(code),
  });
  await subscribing.finally(() => vi.useRealTimers());
  return heard;
}

test("replicas share the administrator's token, and each other's revocations reach their streams", async () => {
  const database = await postgres.createDatabase();
  const a = await serve(database, { adminToken: undefined });
  const b = await serve(database, { adminToken: undefined });
  const file = join(a.data, 'admin.token');
  const token = readFileSync(file, 'utf8').trim();
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const next = await followRevocations(a.url);
  await next();
  const credentialId = idOf((await issue(b.call, 'x', { token })).body);
  await b.call('POST', '/v1/revocations', { credentialId }, { token });
  expect(await next()).toMatchObject({ event: 'change', Entries: [{ CredentialID: credentialId }] });
  const stranger = await serve(await postgres.createDatabase(), { adminToken: undefined });
  expect((await issue(stranger.call, 'x', { token })).status).toBe(401);
});

test('a revocation arrives by notification; one that was missed, as soon as the replica is back', async () => {
  const { replicas, database, join } = await openReplicas(postgres, 1);
  const [a] = replicas;
  const network = await networkTo(database);
  const b = await join({ database: network.url });
  const heard = await listenTo(b.authority);
  const [first, second] = [await a.issue('1'), await a.issue('2')];
  await a.authority.revoke({ instanceId: '1' }, ADMIN);
  await eventually(() => expect(heard).toEqual([idOf(first)]));
  expect(await b.judge(second)).toBe('valid');

  network.refusing = true;
  network.cutAll();
  await a.authority.revoke({ instanceId: '2' }, ADMIN);
  for (const answer of [() => b.judge(second), () => b.authority.revocations.list()])
    await refuses(answer(), 'Unavailable');
  network.refusing = false;
  expect(await b.judge(second)).toBe('RevokedCredential');
  await eventually(() => expect(heard).toEqual([first, second].map(idOf)));
});

test('a commit whose answer is lost is neither acknowledged nor made again', async () => {
  const { database, join } = await openReplicas(postgres, 1);
  const network = await networkTo(database);
  const { issue } = await join({ database: network.url });
  await issue('before');
  network.cutAfter = (chunk) => chunk.includes('\0commit\0') || chunk.includes('\x0bcommit\0');
  await refuses(issue('doubtful'), 'Unavailable', 'may or may not have been made');
  network.cutAfter = () => false;
  const rows = () => query(database, "select id from credentials where instance_id = 'doubtful'");
  await eventually(async () => expect(await rows()).toHaveLength(1));
  await issue('after');
  expect([(await verifyAuditLog({ database }))[1].Last.Sequence, (await rows()).length]).toEqual([3, 1]);
});

test('a replica whose commits the database has lost refuses to write, on whichever chain it comes back', async () => {
  const { replicas, database, join } = await openReplicas(postgres, 2);
  const [a, b] = replicas;
  const [{ audit_head }] = await query(database, 'select audit_head from writers where number = 1');
  await b.issue('lost');
  await query(database, 'delete from audit where chain = 1 and sequence = 2');
  await query(database, 'update writers set audit_head = $1 where number = 1', audit_head);

  // As after a fail-over, where the numbers go to whoever reconnects first.
  const claims = `from pg_locks join pg_database on database = pg_database.oid
    where datname = current_database() and locktype = 'advisory'`;
  const claimed = (numbers) =>
    eventually(async () => expect(await query(database, `select objid ${claims}`)).toEqual(numbers));
  await a.authority.close();
  await claimed([{ objid: 1 }]);
  await query(database, `select pg_terminate_backend(pid) ${claims}`);
  await claimed([{ objid: 0 }]);
  await refuses(b.issue('next'), 'BrokenAuditChain', 'gone back from record 2 to 1');

  await (await join()).issue('in its place');
  for (const attempt of [() => b.issue('next'), () => b.authority.checkReady()])
    await refuses(attempt(), 'BrokenAuditChain', 'record 2 is not the one that this process wrote');
});

test('with the database stopped, all get 503; streams and workflows outlast a short absence, but no long one', async () => {
  const { call, url, log, clock, controller, authority } = await serve(await postgres.createDatabase(), {
    rates: { failuresPerMinute: 2 },
  });
  const { token } = await authority.tokens.create({ name: 't', scopes: ['issue'] }, ADMIN);
  const credentialId = idOf((await issue(call, 'kept')).body);
  const run = await controller.start(loadWorkflow(writeWorkflow(chain()).folder));
  const next = await followRevocations(url);
  await next();

  await postgres.stop();
  clock.advance(10 * SECOND);
  await authority.revocations.poll();
  // The outage does not count as the caller's failure, which would turn into 429.
  for (const _ of range(4)) expect(await issue(call, 'new', { token })).toMatchObject(UNAVAILABLE);
  const refused = [
    await issue(call, 'new'),
    await call('GET', '/readyz'),
    await call('GET', '/v1/revocations'),
  ];
  expect(refused).toMatchObject(Array(3).fill(UNAVAILABLE));
  expect(refused[1].body.detail).toMatch(/^the database is unavailable, and nothing was changed: \w+$/);
  expect([(await call('GET', '/healthz')).status, await echo(run, 'meanwhile')]).toEqual([200, 'meanwhile']);

  await postgres.start();
  await ready(call);
  expect((await issue(call, 'new', { token })).status).toBe(201);
  await call('POST', '/v1/revocations', { credentialId });
  expect(await next()).toMatchObject({ Entries: [{ CredentialID: credentialId }] });
  expect(await echo(run, 'afterwards')).toBe('afterwards');

  await postgres.stop();
  onTestFinished(() => postgres.start());
  clock.advance(30 * SECOND);
  await expect(next()).rejects.toThrow();
  await refuses(run.finished, 'Unavailable');
  expect(log.join('')).toContain('ECONNREFUSED');
  expect(log.join('')).not.toContain('hunter2');
});

test('with the database silent, requests get 503 and later ones do not wait for it; the service recovers, or stops', async () => {
  const network = await networkTo(await postgres.createDatabase());
  const { call, close } = await serve(network.url);
  expect((await issue(call, 'before')).status).toBe(201);
  network.silent = true;
  const caught = await Promise.all([call('GET', '/readyz'), ...range(20).map((id) => issue(call, `${id}`))]);
  expect(caught).toMatchObject(Array(21).fill(UNAVAILABLE));

  const sent = [];
  network.cutAfter = (chunk) => void sent.push(chunk);
  expect(await issue(call, 'later')).toMatchObject(UNAVAILABLE);
  expect(Buffer.concat(sent).includes('begin')).toBe(false);
  network.silent = false;
  await ready(call);
  expect((await issue(call, 'after')).status).toBe(201);

  network.silent = true;
  await call('GET', '/metrics', undefined, { token: null });
  await close();
});
