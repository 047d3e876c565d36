import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Store } from '../../src/store/store.js';
import { ADMIN, openAuthority, refuses } from '../support/authority.js';
import { auditRecords, tempFolder } from '../support/index.js';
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

test('an item may have spaces, accents, # and %', async () => {
  const { fetch, asked } = await withSource();
  await refuses(fetch('été 2/a#1 (50%).tgz'), 'NotFound');
  expect(asked).toEqual(['/store/%C3%A9t%C3%A9%202/a%231%20(50%25).tgz']);
});

test('one admission too many is refused, until another has ended, well or badly', async () => {
  const { fetch, asked } = await withSource({ admissions: 2 });
  const outcomes = await Promise.allSettled(['absent', 'a/one.tgz', 'moved'].map((item) => fetch(item)));
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['NotFound', undefined, 'CapacityExceeded']);
  expect(asked).toHaveLength(2);
  await Promise.all([fetch('a/one.tgz'), fetch('a/one.tgz')]);
});

test('a login is read at each fetch, goes to its own source alone, and is in no refusal or record', async () => {
  const archive = await packed();
  const heard = [];
  const { url, ca } = await serveHttps(({ url: path, headers: { authorization } }, response) => {
    heard.push(authorization);
    if (path !== '/echo') response.end(archive);
    else
      response.writeHead(401).end(JSON.stringify({ code: 'Unauthorized', detail: `not ${authorization}` }));
  });
  const loginFile = join(tempFolder(), 'login');
  writeFileSync(loginFile, 'secret-token=\n');
  const { store, authority } = await openStore({
    sources: { own: { url, ca, loginFile }, open: { url, ca } },
  });
  const fetch = (source, item = 'a.tgz') => store.fetch({ source, item }, ADMIN);

  await fetch('own');
  await fetch('open');
  await expect(fetch('own', 'echo')).rejects.toThrow('not Bearer ***');
  writeFileSync(loginFile, Buffer.from('\ufeffzoë:a $& secret:$$\r\n', 'utf16le'));
  await fetch('own');
  writeFileSync(loginFile, 'two secret\nlines');
  await refuses(fetch('own'), 'Unavailable', 'one line');

  const basic = `Basic ${Buffer.from('zoë:a $& secret:$$').toString('base64')}`;
  expect(heard).toEqual(['Bearer secret-token=', undefined, 'Bearer secret-token=', basic]);
  expect(JSON.stringify(await auditRecords(authority))).not.toContain('secret');
  expect(() => new Store(authority, { sources: { x: { url, loginFile: 'me:secret' } } })).toThrow(
    expect.objectContaining({ code: 'InvalidSetting', message: expect.not.stringContaining('secret') }),
  );
});
