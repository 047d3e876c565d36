import { once } from 'node:events';
import { expect, test } from 'vitest';
import { ADMIN } from '../support/authority.js';
import { auditRecords, ptf, spawnPtf, tempFolder } from '../support/index.js';
import { clientOf, startService } from '../support/service.js';
import { expectProblem } from './walk.js';

const signIn = (call, secret) => call('POST', '/v1/console/sign-in', { secret }, { token: null });

test('a link opens no route, and a session only those of the console, under its name', async () => {
  const { authority, call, log } = await startService();
  const link = await authority.tokens.createLink('alice', ADMIN);
  expectProblem(await call('GET', '/v1/runs', undefined, link), 'link', 'Unauthorized');
  const { body: session, headers } = await signIn(call, link.token);
  expect(headers.get('set-cookie')).toBeNull();
  expectProblem(await signIn(call, link.token), 'again', 'Unauthorized');
  for (const path of ['/v1/tokens', '/v1/join-tokens', '/v1/policies', '/MPAI/AIFU/Controller'])
    expectProblem(await call('POST', path, {}, session), path, 'Forbidden');
  await call('POST', '/v1/credentials/lifecycle', { instanceId: 'a', state: 'Created' }, session);
  expect((await auditRecords(authority)).at(-1).Actor).toBe(`console alice ${session.tokenId}`);
  expect(log.join('')).toContain('/v1/console/sign-in');
  expect(log.join('')).not.toContain('ptf_');
});

test('serve prints a link for its flag, and ptf console another while it runs', async () => {
  const data = tempFolder();
  const { child, logged } = spawnPtf(['serve', '--data', data, '--port', '0', '--console-link']);
  let printed = '';
  child.stdout.on('data', (text) => (printed += text));
  while (!printed.includes('prints another')) await once(child.stdout, 'data');
  const [, url, first] = /^listening on (\S+)\nconsole: \1\/#sign-in\/(\S+)\n/.exec(printed);
  const { stdout } = await ptf(['console', 'bob', '--data', data], { env: { PTF_PUBLIC_URL: `${url}/` } });
  const [base, second] = stdout.trim().split('/#sign-in/');
  expect(base).toBe(url);
  for (const secret of [first, second]) expect((await signIn(clientOf(url), secret)).status).toBe(201);
  expect(logged()).not.toContain('ptf_');
  const refused = await ptf(['console', '--data', data, '--public-url', 'https://bob:hunter2@example.com']);
  expect(refused).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining('without a user') });
  expect(refused.stderr).not.toContain('hunter2');
});
