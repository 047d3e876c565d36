import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test, vi } from 'vitest';
import { startService, TOKEN } from '../support/service.js';
import { serveHttps } from './https.js';
import { ACME, packed } from './packages.js';

const outcome = ({ status, body }) => [status, body.code];

test('the scope store manages packages, and only the administrator publishers', async () => {
  const [first, second] = [await packed(), await packed({ version: '2' })];
  const { url, ca } = await serveHttps((_, response) => response.end(second));
  const { call, store } = await startService({
    store: { sources: { main: { url, ca } }, limits: { archiveBytes: 99_999 } },
  });
  const holder = async (scope) => {
    const { token } = (await call('POST', '/v1/tokens', { name: scope, scopes: [scope] })).body;
    return (method, path, body) => call(method, path, body, { token });
  };
  const [keeper, other] = [await holder('store'), await holder('workflows')];
  const key = { publicKey: ACME.publicKey };

  expect(outcome(await other('POST', '/v1/packages', first))).toEqual([403, 'Forbidden']);
  expect(outcome(await keeper('POST', '/v1/packages', first))).toEqual([403, 'UntrustedPublisher']);
  expect(outcome(await keeper('PUT', '/v1/publishers/acme', key))).toEqual([403, 'Forbidden']);
  const trusted = await call('PUT', '/v1/publishers/acme', key);
  expect((await keeper('GET', '/v1/publishers')).body).toEqual({ publishers: [trusted.body] });
  expect(outcome(await keeper('POST', '/v1/packages', Buffer.alloc(100_000)))).toEqual([
    413,
    'LimitExceeded',
  ]);
  expect((await keeper('POST', '/v1/packages', first)).status).toBe(201);

  const item = { source: 'main', item: 'x.tgz' };
  for (const body of [{ file: 'package.json' }, { ...item, file: 'package.json' }, { ...item, source: url }])
    expect(outcome(await keeper('POST', '/v1/packages/fetch', body))).toEqual([400, 'MalformedRequest']);
  const fetched = await keeper('POST', '/v1/packages/fetch', item);
  expect((await keeper('DELETE', '/v1/packages/Redaction/1.0.0')).status).toBe(200);
  expect(outcome(await keeper('POST', '/v1/packages', first))).toEqual([409, 'IdentifierTaken']);
  expect((await keeper('GET', '/v1/packages')).body).toEqual({ packages: [fetched.body] });
  await call('DELETE', '/v1/publishers/acme');
  expect(await store.publishers.list()).toEqual([]);

  const { paths } = (await call('GET', '/openapi.json')).body;
  expect(paths['/v1/packages'].post.requestBody.content).toEqual({ 'application/octet-stream': {} });
});

test('one upload too many is refused before its body, and one that breaks off frees its place', async () => {
  const archive = await packed();
  const { url, call } = await startService({ store: { limits: { admissions: 1 } } });
  await call('PUT', '/v1/publishers/acme', { publicKey: ACME.publicKey });
  const headers = { authorization: `Bearer ${TOKEN}`, 'content-length': archive.length };
  const uploads = [1, 2].map(() => request(`${url}/v1/packages`, { method: 'POST', headers, agent: false }));
  for (const upload of uploads) upload.on('error', () => {}).flushHeaders();
  const [refused] = await Promise.any(uploads.map((upload) => once(upload, 'response')));
  expect(refused.statusCode).toBe(429);
  expect(outcome(await call('POST', '/v1/packages', archive))).toEqual([429, 'CapacityExceeded']);

  for (const upload of uploads) upload.destroy();
  const admitted = async () => expect((await call('POST', '/v1/packages', archive)).status).toBe(201);
  await vi.waitFor(admitted, 60_000);
  await admitted();
});
