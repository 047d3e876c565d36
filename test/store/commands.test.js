import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ptf, servePtf, tempFolder } from '../support/index.js';
import { clientOf, TOKEN } from '../support/service.js';
import { serveHttps } from './https.js';
import { ACME, exampleFolder } from './packages.js';

function workingFolder() {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'acme.key'), ACME.privateKey);
  writeFileSync(join(cwd, 'acme.pub'), ACME.publicKey);
  return cwd;
}

test('pack, trust, add, list, remove and distrust, beside a running service', async () => {
  const cwd = workingFolder();
  const { url, ca } = await serveHttps(({ headers }, response) =>
    response.end(
      headers.authorization === 'Bearer a-token' ? readFileSync(join(cwd, 'redact-1.2.tar.gz')) : '',
    ),
  );
  writeFileSync(join(cwd, 'login'), 'a-token\n');
  writeFileSync(join(cwd, 'ca.pem'), ca);
  const options = { cwd, env: { PTF_ADMIN_TOKEN: TOKEN, NODE_EXTRA_CA_CERTS: 'ca.pem' } };
  const call = clientOf(
    (await servePtf(['--store-source', `main=${url}`, '--store-login', 'main=login'], options)).url,
  );
  const run = (line, ...more) => ptf([...line.split(' '), ...more], options);
  const prints = (text) => ({ status: 0, stdout: expect.stringContaining(text) });

  expect(await run('pack --key acme.key --name redact --version 1.2', exampleFolder())).toMatchObject(
    prints('redact-1.2.tar.gz'),
  );
  const refused = { status: 1, stderr: expect.stringContaining('UntrustedPublisher') };
  expect(await run('store add redact-1.2.tar.gz')).toMatchObject(refused);
  expect(await run('store trust acme acme.pub --name red*')).toMatchObject(prints('for red*'));
  expect(await run('store add redact-1.2.tar.gz')).toMatchObject(prints('redact@1.2'));
  expect(
    await run(`store add x --from main --store-source main=${url} --store-login main=login`),
  ).toMatchObject(prints('redact@1.2'));
  const fetched = await call('POST', '/v1/packages/fetch', { source: 'main', item: 'x' });
  expect(JSON.parse((await run('store list --json')).stdout).packages).toEqual([fetched.body]);
  expect(await run('store remove redact@1.2')).toMatchObject(prints('gone'));
  expect(await run('store distrust acme')).toMatchObject(prints('no longer'));
  expect(await run('store list')).toMatchObject({ status: 0, stdout: '' });
});

test('pack puts neither the private key nor its own output into a package', async () => {
  const cwd = workingFolder();
  const leaking = await ptf(
    ['pack', exampleFolder({ copy: ACME.privateKey }), '--key', 'acme.key', '--out', 'x'],
    { cwd },
  );
  expect(leaking).toMatchObject({ status: 2, stderr: expect.stringContaining('"copy" is the private key') });
  expect(existsSync(join(cwd, 'x'))).toBe(false);
  const inside = await ptf(['pack', '.', '--key', join(cwd, 'acme.key')], { cwd: exampleFolder() });
  expect(inside).toMatchObject({ status: 2, stderr: expect.stringContaining('--out') });
});
