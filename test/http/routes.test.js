import { createPublicKey } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { canonicalize } from '../../src/encoding/canonical.js';
import { DAY } from '../../src/encoding/time.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { Verifier } from '../../src/verify/verifier.js';
import { AWKWARD_ID, foreignAnchor, idOf, newInstance, refuses, sql } from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { followRevocations, startService, TOKEN } from '../support/service.js';
import { eventsOf } from './walk.js';

const LIFECYCLE = '/v1/credentials/lifecycle';

test.each([
  ['a revoked credential', 'Revoked', (credentialId) => ['/v1/revocations', { credentialId }]],
  ['a revoked instance', 'Revoked', () => ['/v1/revocations', { instanceId: AWKWARD_ID }]],
  ['a change of state', 'Superseded', () => [LIFECYCLE, { instanceId: AWKWARD_ID, state: 'Running' }]],
])(
  'list, status, stream, /v1/verify and the offline Verifier agree on %s',
  async (_title, Status, withdrawal) => {
    const { url, call, clock } = await startService();
    const { body: credential } = await call('POST', LIFECYCLE, { instanceId: AWKWARD_ID, state: 'Created' });
    const CredentialID = idOf(credential);
    const anchors = await call('GET', '/v1/anchors');
    const { CRL, OCSP } = anchors.body.anchors[0].Revocation;
    const text = async (address) => (await fetch(address)).text();
    async function standing() {
      const list = await text(CRL);
      const offline = new Verifier({ anchors: [anchors.text], revocations: [list], clock });
      const { body: online } = await call('POST', '/v1/verify', credential, { token: null });
      expect(offline.verifyLifecycleCredential(credential)).toEqual(online);
      const { status } = offline.verifyAnyObject(await text(`${OCSP}/${encodeURIComponent(CredentialID)}`));
      return [online.reason, status, JSON.parse(list).Entries];
    }

    const next = await followRevocations(url);
    expect(await next()).toMatchObject({ event: 'list', Number: 0, Entries: [] });
    expect(await standing()).toEqual([undefined, 'Good', []]);
    expect((await call('POST', ...withdrawal(CredentialID))).status).toBe(201);
    const Entries = [{ CredentialID, Status }];
    expect(await next()).toMatchObject({ event: 'change', After: 0, Number: 1, Entries });
    expect(await standing()).toEqual([`${Status}Credential`, Status, Entries]);
  },
);

test.each([AWKWARD_ID, '%2F%zz?a=b&c+d;e', '😀'.repeat(512)])(
  'an awkward ID works in bodies, paths and queries (%#)',
  async (id) => {
    const { call, clock } = await startService();
    const encoded = encodeURIComponent(id);
    const foreign = foreignAnchor(clock(), { id });
    expect((await call('POST', `/v1/anchors?scope=${encoded}&scope=other`, foreign.json)).status).toBe(201);
    const verdicts = await Promise.all(
      [id, 'other', 'third'].map((subject) => call('POST', '/v1/verify', foreign.issue(subject))),
    );
    expect(verdicts.map(({ body }) => body.valid)).toEqual([true, true, false]);
    expect((await call('GET', `/v1/status/${encoded}`)).body).toMatchObject({
      CredentialID: id,
      Status: 'Unknown',
    });
    expect((await call('DELETE', `/v1/anchors/${encoded}`)).status).toBe(200);
    expect((await call('GET', '/v1/anchors')).body.anchors).toHaveLength(1);
  },
);

test('a foreign anchor with integers beyond 2^53 is taken and listed with every digit', async () => {
  const { call, clock } = await startService();
  const { json } = foreignAnchor(clock(), { edition: 'schema' });
  Object.assign(json.Validity.NotAfter.SimpleTimeData[0], { FlagsByte: 7, StartTime: 1893456000000000001n });
  json.DataXMData = {
    Header: 'PTF-DEM-V1.0',
    DataID: 'd',
    Source: [{ AIMID: 'a' }],
    DataExchangeMetadataTime: json.Validity.NotAfter,
  };
  const digits = expect.stringContaining('1893456000000000001');
  expect(await call('POST', '/v1/anchors', canonicalize(json))).toMatchObject({ status: 201, text: digits });
  expect(await call('GET', '/v1/anchors')).toMatchObject({ status: 200, text: digits });
});

test('a body is read whatever its Content-Type, BOM, encoding or layout', async () => {
  const { call } = await startService();
  const { body: credential } = await call('POST', LIFECYCLE, { instanceId: 'é', state: 'Created' });
  const text = JSON.stringify(credential, null, 4).replaceAll('\n', '\r\n');
  for (const [body, type] of [
    [text, 'application/x-www-form-urlencoded'],
    [`\ufeff${text}`, 'text/plain; charset=latin1'],
    [Buffer.from(`\ufeff${text}`, 'utf16le'), 'multipart/form-data'],
  ])
    expect((await call('POST', '/v1/verify', body, { headers: { 'content-type': type } })).body.valid).toBe(
      true,
    );
});

test('refusals have the statuses of the contract', async () => {
  const { call } = await startService({ firstAnchor: { policies: { MaxCredentialLifetime: 'P1D' } } });
  await call('POST', '/v1/instances', newInstance('a').body);
  for (const [status, code, ...request] of [
    [409, 'IdentifierTaken', 'POST', '/v1/instances', newInstance('a').body],
    [400, 'CredentialMismatch', 'POST', '/v1/instances', { ...newInstance('b').body, instanceId: 'c' }],
    [409, 'ForbiddenTransition', 'POST', LIFECYCLE, { instanceId: 'a', state: 'Destroyed' }],
    [
      403,
      'PolicyViolation:MaxCredentialLifetime',
      'POST',
      LIFECYCLE,
      { instanceId: 'a', state: 'Created', lifetime: 'P2D' },
    ],
    [404, 'NotFound', 'GET', '/v1/credentials/none'],
    [404, 'NotFound', 'PUT', '/v1/anchors', {}],
  ])
    expect(await call(...request)).toMatchObject({
      status,
      type: 'application/problem+json',
      body: { status, code },
    });
  expect((await call('POST', LIFECYCLE, { instanceId: 'a', state: 'running' })).body.detail).toContain(
    'did you mean "Running"',
  );
});

test('the key set holds own anchors only, and the anchors name the public URL', async () => {
  const { call, clock } = await startService({ publicUrl: 'https://trust.example/ptf/' });
  await call('POST', '/v1/anchors', foreignAnchor(clock()).json);
  const [own] = (await call('GET', '/v1/anchors')).body.anchors;
  const { keys } = (await call('GET', '/.well-known/jwks.json')).body;
  expect(keys).toEqual([
    {
      kty: 'EC',
      crv: 'P-256',
      alg: 'ES256',
      use: 'sig',
      kid: own.AnchorID,
      x: expect.any(String),
      y: expect.any(String),
    },
  ]);
  expect(
    createPublicKey({ key: keys[0], format: 'jwk' })
      .export({ type: 'spki', format: 'der' })
      .toString('base64url'),
  ).toBe(own.PublicKey.KeyValue);
  expect(own.Revocation.CRL).toBe('https://trust.example/ptf/v1/revocations');
});

test('with an expired anchor the service is alive, but not ready', async () => {
  const { call, clock } = await startService({ autoRotate: false });
  clock.advance(365 * DAY);
  expect([(await call('GET', '/healthz')).status, (await call('GET', '/readyz')).status]).toEqual([200, 503]);
});

test("the folder is its owner's alone, and no secret reaches the log, the audit log or the database", async () => {
  const { call, data, log, authority } = await startService({
    data: join(tempFolder(), 'new folder'),
    adminToken: undefined,
  });
  const [admin, master] = ['admin.token', 'master.key'].map((name) =>
    readFileSync(join(data, name), 'utf8').trim(),
  );
  const { token } = (
    await call('POST', '/v1/join-tokens', { idPattern: 'a', instanceType: 'AIMInstance' }, { token: admin })
  ).body;
  const instance = newInstance('a');
  const body = {
    ...instance.body,
    proof: createPossessionProof(instance, (await call('POST', '/v1/challenges')).body),
  };
  const statuses = [];
  for (const attempt of [instance.body, body, body])
    statuses.push((await call('POST', '/v1/instances', attempt, { token })).status);
  statuses.push((await call('GET', '/metrics')).status);
  await authority.prune();

  const files = readdirSync(data).sort();
  expect(files).toEqual(['admin.token', 'master.key', 'ptf.sqlite', 'ptf.sqlite-shm', 'ptf.sqlite-wal']);
  expect(['.', ...files].map((name) => statSync(join(data, name)).mode & 0o777)).toEqual([
    0o700,
    ...files.map(() => 0o600),
  ]);
  sql(data, 'drop table spent');
  sql(data, 'drop table credentials');
  statuses.push((await call('POST', '/v1/instances', body, { token: admin })).status);
  expect(statuses).toEqual([400, 201, 401, 401, 503]);
  expect(eventsOf(log).map(({ code }) => code)).toEqual(['Unauthorized', 'Unauthorized', 'Unavailable']);
  const kept = log.join('') + files.slice(2).map((name) => readFileSync(join(data, name), 'latin1'));
  for (const secret of [admin, master, token.replace('ptf_join_', ''), TOKEN])
    expect(kept.includes(secret)).toBe(false);
});

test('a fault goes to the log, and nothing of it to the caller', async () => {
  const { call, data, log } = await startService();
  const { body: credential } = await call('POST', LIFECYCLE, { instanceId: 'a', state: 'Created' });
  sql(data, "update credentials set json = 'damaged'");
  const { status, body } = await call('GET', `/v1/credentials/${idOf(credential)}`);
  const [{ requestId, error }] = eventsOf(log);
  expect([status, body.code, error.type]).toEqual([500, 'InternalError', 'SyntaxError']);
  expect(body.detail).toBe(`the service failed; its log has the cause under the request ID ${requestId}`);
  expect([error.stack.join(), log.join().includes('damaged')]).toEqual([
    expect.stringContaining('authority.ts'),
    false,
  ]);
});

test.each([
  { adminToken: 'short' },
  { adminToken: '' },
  { adminToken: 'long enough, but spaced' },
  { adminToken: 'ab'.repeat(20) },
  { adminToken: 'lông-enough-but-not-ascii' },
  { publicUrl: 'ftp://x' },
])('the setting %j is refused before anything is written', async (setting) => {
  const data = join(tempFolder(), 'data');
  await refuses(startService({ data, ...setting }), 'InvalidSetting');
  expect(existsSync(data)).toBe(false);
});

test.each(['https://user:hunter2@trust.example', 'https://trust.example/?key=hunter2'])(
  'the public URL %s is neither published nor repeated',
  async (publicUrl) => {
    await expect(startService({ publicUrl })).rejects.toMatchObject({
      code: 'InvalidSetting',
      message: expect.not.stringContaining('hunter2'),
    });
  },
);
