import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { MINUTE } from '../../src/encoding/time.js';
import { TrustError } from '../../src/errors.js';
import { faultOf } from '../../src/http/fault.js';
import { ADMIN } from '../support/authority.js';
import { issueCertificate } from '../support/certificates.js';
import { servePtf, tempFolder } from '../support/index.js';
import { eventually } from '../support/live.js';
import { clientOf, startService, TOKEN } from '../support/service.js';
import { AIFU, IN, maasService, OUT } from './maas.js';
import { eventsOf } from './walk.js';

const UUID = /^[0-9a-f-]{36}$/;
const linesOf = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('one ID is in the header, the problem and the log, whatever became of the request', async () => {
  const { call, log, url } = await startService({ logLevel: 'debug' });
  for (const [path, options, line] of [
    ['/v1/tokens', {}, { route: '/v1/tokens', status: 200, actor: 'administrator', ms: expect.any(Number) }],
    ['/v1/tokens', { token: null }, { level: 'warn', code: 'Unauthorized' }],
    ['/v1/credentials/unknown', {}, { route: '/v1/credentials/{id}', status: 404 }],
    ['/nowhere', {}, { status: 404 }],
    ['/v1/status/%E9', {}, { status: 400 }],
    [`/${'x'.repeat(17_000)}`, {}, { code: 'LimitExceeded' }],
  ]) {
    const { status, headers, body } = await call('GET', path, undefined, options);
    const requestId = headers.get('x-request-id');
    expect([requestId, body.requestId]).toEqual([
      expect.stringMatching(UUID),
      status < 400 ? undefined : requestId,
    ]);
    await eventually(() => eventsOf(log).find((event) => event.requestId === requestId)).toMatchObject({
      time: '2026-09-25T22:00:00.000Z',
      address: '127.0.0.1',
      ...line,
    });
  }
  const stream = await fetch(`${url}/v1/revocations/stream`);
  expect(stream.headers.get('x-request-id')).toMatch(UUID);
  await stream.body.cancel();
});

test("a caller's own ID is kept only if it is harmless", async () => {
  const adminToken = '0123456789abcdef0123456789abcdef';
  const { call } = await startService({ adminToken });
  const answeredAs = async (id) =>
    (
      await call('GET', '/healthz', undefined, { token: adminToken, headers: { 'x-request-id': id } })
    ).headers.get('x-request-id');
  for (const id of ['order-12', 'f'.repeat(40), crypto.randomUUID()]) expect(await answeredAs(id)).toBe(id);
  const { token } = (
    await call('POST', '/v1/tokens', { name: 'a', scopes: ['issue'] }, { token: adminToken })
  ).body;
  for (const id of [
    '',
    'short',
    'f'.repeat(41),
    'two words',
    '"},{"a":1',
    '<b>bold</b>',
    'café-café',
    token,
    adminToken,
  ])
    expect(await answeredAs(id), id).toMatch(UUID);
});

test.each([
  ['error', ['error']],
  ['warn', ['warn', 'error']],
  [undefined, ['warn', 'error']],
  ['debug', ['debug', 'warn', 'debug', 'error']],
])('at the level %s, the events are %j', async (logLevel, levels) => {
  const { call, log, authority } = await startService({ logLevel });
  await call('GET', '/healthz');
  await call('GET', '/metrics', undefined, { token: null });
  await authority.close();
  await call('GET', '/readyz');
  expect(
    eventsOf(log)
      .filter(({ requestId }) => requestId)
      .map(({ level }) => level),
  ).toEqual(levels);
});

test('an unknown level is refused', async () => {
  await expect(startService({ logLevel: 'loud' })).rejects.toMatchObject({
    code: 'InvalidSetting',
    message: expect.stringContaining('"loud"'),
  });
});

test('no token, query, key or plaintext reaches the most talkative log', async () => {
  const passphrase = 'the passphrase of the keys';
  const service = await maasService({ logLevel: 'debug', passphrase });
  const { call, log, url } = service;
  const token = await service.tokenFor('acme');
  const terms = { idPattern: '*', instanceType: 'AIMInstance' };
  const joinToken = (await call('POST', '/v1/join-tokens', terms)).body.token;
  const { psk } = (await call('PUT', '/v1/enrolment-rules/shared', { type: 'psk', ...terms })).body;
  const key = issueCertificate({ ca: true }).keyPem.split('\n')[2];
  const basic = btoa(`user:${token}`);
  const link = (await service.authority.tokens.createLink('me', ADMIN)).token;
  const session = (await call('POST', '/v1/console/sign-in', { secret: link })).body.token;
  const secrets = [TOKEN, token, joinToken, psk, key, basic, passphrase, link, session];

  for (const secret of secrets) {
    const encoded = encodeURIComponent(secret);
    for (const path of [
      `/v1/status/${encoded}`,
      `/${encoded}`,
      `/healthz?token=${encoded}`,
      `/v1/status/%E9${encoded}`,
    ])
      await call('GET', path, undefined, {
        headers: { cookie: secret, 'user-agent': secret, 'x-request-id': secret },
      });
    await call('GET', '/v1/tokens', undefined, { token: `${secret}x` });
    for (const body of [secret, { [secret]: secret }])
      await call('POST', '/v1/instances', body, { token: joinToken });
    await once(connect(new URL(url).port, '127.0.0.1').end(`${secret}\r\n\r\n`).resume(), 'close');
    await once(new WebSocket(`${url}/healthz?token=${encoded}`), 'close');
  }
  await call('GET', `${AIFU}/Workflows`, undefined, { headers: { authorization: `Basic ${basic}` } });
  const caller = service.as(token);
  const answers = [];
  for (const { path } of await Promise.all(['Shout', 'Fail'].map(caller.start))) {
    await caller.post(path + IN, 'hidden words');
    answers.push((await caller.get(path + OUT)).body);
  }
  await service.close();

  expect(answers).toMatchObject(['HIDDEN WORDS', { code: 'WorkflowStopped' }]);
  expect(log.length).toBeGreaterThan(8 * secrets.length);
  const text = log.join('').toLowerCase();
  const spellings = [...secrets, 'hidden words'].flatMap((secret) => [secret, encodeURIComponent(secret)]);
  expect(spellings.filter((secret) => text.includes(secret.slice(-12).toLowerCase()))).toEqual([]);
});

test("of a fault, only our own words and the system's are kept", () => {
  const thrown = (work) => {
    try {
      return work();
    } catch (error) {
      return error;
    }
  };
  const cause = Object.assign(new Error('secret\n    at secret'), { headers: 'secret', cause: 'secret' });
  const fault = faultOf(new TrustError('Unavailable', 'it is away', { cause }));
  expect(fault).toMatchObject({
    code: 'Unavailable',
    message: 'it is away',
    cause: { type: 'Error', stack: expect.arrayContaining([expect.stringContaining('log.test.js')]) },
  });
  expect(JSON.stringify([fault, faultOf(thrown(() => JSON.parse('secret')))])).not.toContain('secret');
  expect(faultOf(thrown(() => readFileSync('/no/such/file'))).message).toContain('/no/such/file');
  cause.cause = cause;
  expect(JSON.stringify(faultOf(cause)).match(/"type"/g)).toHaveLength(4);
});

test('a flood is cut off each minute, is counted, and hides no other news', async () => {
  const { call, log, clock, authority, close } = await startService();
  const flood = async (path) => {
    for (let count = 0; count < 70; count++) await call('GET', path, undefined, { token: null });
  };
  const told = (text) => eventsOf(log).filter(({ msg }) => msg === text);
  await flood('/nowhere');
  expect(eventsOf(log)).toEqual([]);
  await flood('/metrics');
  expect(eventsOf(log)).toHaveLength(60);
  clock.advance(MINUTE);
  await eventually(() => told('lines were left out')).toMatchObject([
    { of: 'a caller was refused', count: 10 },
  ]);
  await flood('/metrics');
  await authority.close();
  await flood('/readyz');
  await close();
  expect(
    ['a caller was refused', 'a request could not be served', 'lines were left out'].map(
      (text) => told(text).length,
    ),
  ).toEqual([120, 60, 3]);
});

test("all that `ptf serve` logs is JSON, also Node's warnings and the fault that ends it", async () => {
  const data = tempFolder();
  const plugin = join(data, 'faulty.mjs');
  writeFileSync(
    plugin,
    `process.on('SIGHUP', () => { process.emitWarning('take care'); setImmediate(() => JSON.parse('secret')); });
    export default () => false;`,
  );
  const { url, child, ended } = await servePtf([
    '--data',
    data,
    '--plugin',
    `faulty=${plugin}`,
    '--log-level',
    'debug',
  ]);
  await clientOf(url)('GET', '/nowhere');
  child.kill('SIGHUP');
  const { status, stderr } = await ended;
  expect([status, stderr.includes('secret')]).toEqual([1, false]);
  expect(linesOf(stderr)).toMatchObject([
    { msg: 'the service has started', url },
    { level: 'debug', code: 'NotFound' },
    { level: 'warn', detail: 'take care' },
    { level: 'error', error: { type: 'SyntaxError' } },
  ]);
});

test('`ptf serve` outlasts the reader of its log', async () => {
  const { url, child } = await servePtf(['--data', tempFolder()]);
  await once(child.stderr.destroy(), 'close');
  for (const _ of [1, 2, 3]) expect((await clientOf(url)('GET', '/metrics')).status).toBe(401);
});
