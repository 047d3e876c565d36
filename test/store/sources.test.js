import { expect, test } from 'vitest';
import { Store } from '../../src/store/store.js';
import { ADMIN, openAuthority, refuses } from '../support/authority.js';
import { serveHttps } from './https.js';
import { openStore, packed } from './packages.js';

async function withSource(limits) {
  const archive = await packed();
  const answers = {
    '/store/a/one.tgz': (response) => response.end(archive),
    '/store/moved': (response) => response.writeHead(302, { location: '/store/a/one.tgz' }).end(),
    '/store/locked': (response) => response.writeHead(401).end('{"code":"Unauthorized","detail":"no"}'),
    '/store/endless': (response) => response.write(Buffer.alloc(200_000)),
    '/store/silent': () => {},
  };
  const missing = (response) => response.writeHead(404).end();
  const { url, ca, asked } = await serveHttps((request, response) =>
    (answers[request.url] ?? missing)(response),
  );
  const sources = { main: { url: `${url}/store/`, ca }, unverified: `${url}/store` };
  const opened = await openStore({ sources, limits: { archiveBytes: 100_000, ...limits } });
  return { ...opened, asked, fetch: (item, source = 'main') => opened.store.fetch({ source, item }, ADMIN) };
}

test.each([
  ['moved', 'Unavailable'],
  ['locked', 'Unavailable'],
  ['absent', 'NotFound'],
  ['endless', 'LimitExceeded'],
])('an item that is %s is refused, and nothing else is asked for', async (item, code) => {
  const { fetch, asked, lastRecord } = await withSource();
  await refuses(fetch(item), code);
  expect(asked).toEqual([`/store/${item}`]);
  expect(await lastRecord()).toMatchObject({ Target: `main:${item}`, Status: 'Failure' });
  await fetch('a/one.tgz');
  expect((await lastRecord()).Details.from).toBe('main:a/one.tgz');
});

test('a download has a time limit', async () => {
  await refuses((await withSource({ fetchMs: 1 })).fetch('silent'), 'Unavailable');
});

test('only an item below a configured source with a trusted certificate is asked for', async () => {
  const { fetch, asked } = await withSource();
  for (const item of ['../x', 'a/../../x', '%2e%2e/x', '/x', 'a?b', '--option', 'a:b', ''])
    await refuses(fetch(item), 'MalformedRequest', 'item');
  await refuses(fetch('a/one.tgz', 'constructor'), 'NotFound', 'source');
  await refuses(fetch('a/one.tgz', 'unverified'), 'Unavailable');
  expect(asked).toEqual([]);
});

test.each([
  'http://localhost/',
  'https://user:secret@localhost/',
  'file:///x',
  'git+ssh://localhost/x',
  '/x',
])('%s is no source', async (url) => {
  const { authority } = await openAuthority();
  expect(() => new Store(authority, { sources: { x: url } })).toThrow(
    expect.objectContaining({ code: 'InvalidSetting', message: expect.not.stringContaining('secret') }),
  );
});
