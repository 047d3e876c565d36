import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { ADMIN, idOf, openAuthority, refuses } from '../support/authority.js';

const listOf = async (authority) => JSON.parse(await authority.revocations.list());

test('a revoked instance loses all that it holds, and its ID', async () => {
  const { authority, enrol, issue, judge } = await openAuthority();
  const { instanceCredential, lifecycleCredential, body } = await enrol('a');
  const held = [instanceCredential, lifecycleCredential, await issue('a', 'Running')];
  const other = await issue('b');
  expect((await authority.revoke({ instanceId: 'a' }, ADMIN)).revoked.sort()).toEqual(held.map(idOf).sort());
  for (const credential of held) expect(await judge(credential)).toBe('RevokedCredential');
  expect([await judge(body.cii), await judge(other)]).toEqual(['RevokedInstance', 'valid']);
  await refuses(issue('a', 'Running'), 'RevokedInstance');
});

test('a revocation is neither repeated nor softened by a change of state', async () => {
  const { authority, issue } = await openAuthority();
  const credentialId = idOf(await issue('a'));
  expect(await authority.revoke({ credentialId }, ADMIN)).toEqual({ revoked: [credentialId] });
  expect(await authority.revoke({ credentialId }, ADMIN)).toEqual({ revoked: [] });
  await issue('a', 'Running');
  expect(await listOf(authority)).toMatchObject({
    Epoch: 1,
    Number: 1,
    Entries: [{ CredentialID: credentialId, Status: 'Revoked' }],
  });
});

test.each([
  [{ credentialId: 'x' }, 'NotFound'],
  [{ instanceId: 'x' }, 'NotFound'],
  [{}, 'MalformedRequest'],
  [{ credentialId: 'x', instanceId: 'x' }, 'MalformedRequest'],
])('revoking %j is refused with %s', async (body, code) => {
  await refuses((await openAuthority()).authority.revoke(body, ADMIN), code);
});

test("an instance's messages verify only while its Instance Credential stands", async () => {
  const { authority, clock, enrol, request, judge } = await openAuthority();
  const [revoked, lapsing] = [await enrol('a'), await enrol('b', { lifetime: 'PT1M' })];
  const verdicts = () =>
    Promise.all([revoked, lapsing].map((sender) => judge(request(sender, 'EstablishTrust', 'x'))));
  expect(await verdicts()).toEqual(['valid', 'valid']);
  await authority.revoke({ credentialId: idOf(revoked.instanceCredential) }, ADMIN);
  clock.advance(2 * MINUTE);
  expect(await verdicts()).toEqual(['MissingInstanceCredential', 'ExpiredInstanceCredential']);
});

test('the list keeps an entry until its expiry plus the greatest skew', async () => {
  const { authority, clock, issue } = await openAuthority();
  await issue('a');
  const running = await issue('a', 'Running');
  clock.advance(HOUR + 5 * MINUTE);
  expect((await listOf(authority)).Entries).toHaveLength(1);
  clock.advance(15 * SECOND);
  expect((await listOf(authority)).Entries).toEqual([]);
  expect((await authority.status(idOf(running))).Status).toBe('Expired');
});

test('with nothing revoked for weeks, the list is still current', async () => {
  const { authority, clock, issue, verifier } = await openAuthority();
  const [credential, offline] = [await issue('a', 'Created', { lifetime: 'P90D' }), await verifier()];
  clock.advance(30 * DAY);
  expect(offline.verifyLifecycleCredential(credential).reason).toBe('StaleRevocationList');
  offline.updateRevocations(await authority.revocations.list());
  expect(offline.verifyLifecycleCredential(credential).valid).toBe(true);
});

test('a verifier that knows only the first anchor takes the list after two rotations', async () => {
  const { authority, issue, rotateNow, verifier } = await openAuthority();
  const [kept, credentialId, offline] = [await issue('a'), idOf(await issue('b')), await verifier()];
  await rotateNow();
  await rotateNow();
  await authority.revoke({ credentialId }, ADMIN);
  offline.updateRevocations(await authority.revocations.list());
  expect(offline.verifyLifecycleCredential(kept).valid).toBe(true);
  expect(offline.verifyLifecycleCredential(await authority.credential(credentialId)).reason).toBe(
    'RevokedCredential',
  );
});

test('subscribers hear of a change before its caller does, then heartbeats, new signers and the end', async () => {
  const { authority, clock, issue, rotateNow } = await openAuthority();
  const heard = [];
  const subscriber = () => ({
    update: ({ kind, text }) => heard.push({ kind, ...JSON.parse(text) }),
    fail: ({ code }) => heard.push({ code }),
  });
  const unsubscribe = await authority.revocations.subscribe(subscriber());
  unsubscribe();
  await authority.revocations.subscribe(subscriber());
  const CredentialID = idOf(await issue('a'));
  await issue('a', 'Running');
  expect(heard.splice(0)).toMatchObject([
    { kind: 'list', Number: 0 },
    { kind: 'list', Number: 0 },
    { kind: 'change', After: 0, Number: 1, Entries: [{ CredentialID, Status: 'Superseded' }] },
  ]);
  clock.advance(15 * SECOND);
  await authority.revocations.poll();
  const { anchor } = await rotateNow();
  await authority.revocations.poll();
  await authority.close();
  expect(heard).toMatchObject([
    { kind: 'change', After: 1, Number: 1, Entries: [] },
    { kind: 'list', KeyID: anchor.AnchorID },
    { code: 'Unavailable' },
  ]);
});

test('subscribers that join share one copy of the list, until it changes', async () => {
  const { authority, issue } = await openAuthority();
  const join = () => new Promise((update, fail) => authority.revocations.subscribe({ update, fail }));
  const first = await join();
  expect(await join()).toBe(first);
  await issue('a');
  await issue('a', 'Running');
  expect(JSON.parse((await join()).text).Entries).toHaveLength(1);
});

test('a subscriber that comes back gets no list older than its last heartbeat', async () => {
  const { authority, clock } = await openAuthority();
  const heard = [];
  await authority.revocations.subscribe({ update: ({ text }) => heard.push(JSON.parse(text)), fail() {} });
  clock.advance(15 * SECOND);
  await listOf(authority);
  clock.advance(SECOND);
  await authority.revocations.poll();
  expect(heard).toHaveLength(2);
  expect((await listOf(authority)).IssuedAt >= heard[1].IssuedAt).toBe(true);
});
