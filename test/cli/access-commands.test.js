import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { createPossessionProof, pskMac } from '../../src/objects/proof.js';
import { ADMIN, AWKWARD_ID, newInstance, openAuthority, refuses, sql } from '../support/authority.js';
import { ptf, servePtf, tempFolder } from '../support/index.js';
import { clientOf, startService, TOKEN } from '../support/service.js';

function saved(content, name = 'é #1.json') {
  const file = join(tempFolder(), name);
  writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
  return file;
}
const failure = (status, words) => ({ status, stdout: '', stderr: expect.stringContaining(words) });
const issue = (call, options) =>
  call('POST', '/v1/credentials/lifecycle', { instanceId: 'a', state: 'Created' }, options);

test('tokens, rules and policies are managed beside a live service, which obeys at once', async () => {
  const data = tempFolder();
  const plugin = saved(
    "export default ({ instanceId, value }) => value === 'for ' + instanceId;",
    'é #1=%.mjs',
  );
  const call = clientOf(
    (await servePtf(['--data', data, '--plugin', `tickets=${plugin}`], { env: { PTF_ADMIN_TOKEN: TOKEN } }))
      .url,
  );
  async function run(...args) {
    const { status, stdout, stderr } = await ptf([...args, '--data', data, '--json']);
    expect([status, stderr]).toEqual([0, '']);
    return JSON.parse(stdout);
  }

  const { token, tokenId } = await run(
    'token',
    'create',
    AWKWARD_ID,
    '--scope',
    'ISSUE',
    '--scope',
    'audit',
    '--lifetime',
    '15m',
  );
  expect((await run('token', 'list')).tokens).toMatchObject([
    { tokenId, terms: { name: AWKWARD_ID, scopes: ['issue', 'audit'] } },
  ]);
  expect((await issue(call, { token })).status).toBe(201);
  await run('token', 'revoke', tokenId);
  expect((await issue(call, { token })).status).toBe(401);

  const terms = { idPattern: '*', instanceType: 'AIMInstance' };
  const { psk } = await run('enrolment-rule', 'set', 'shared', saved({ type: 'psk', ...terms }));
  await run('enrolment-rule', 'set', AWKWARD_ID, saved({ type: 'custom', plugin: 'tickets', ...terms }));
  async function enrol(id, rule, credential) {
    const self = newInstance(id);
    const { body: challenge } = await call('POST', '/v1/challenges');
    const value = credential ?? pskMac(psk, challenge.challenge, self.body.cii);
    const body = { ...self.body, proof: createPossessionProof(self, challenge), credential: { rule, value } };
    return (await call('POST', '/v1/instances', body, { token: null })).status;
  }
  expect([
    await enrol('b', 'shared'),
    await enrol('c', AWKWARD_ID, 'for b'),
    await enrol('c', AWKWARD_ID, 'for c'),
  ]).toEqual([201, 401, 201]);
  await run('enrolment-rule', 'remove', 'shared');
  expect(await enrol('d', 'shared')).toBe(401);

  const policy = await run(
    'policy',
    'set',
    saved({ PolicyID: AWKWARD_ID, Target: { Type: 'AIMInstance', ID: '*' } }),
  );
  expect((await call('GET', '/v1/policies')).body).toEqual({ policies: [policy] });
  for (const kind of ['policies', 'enrolment-rules'])
    expect((await call('DELETE', `/v1/${kind}/${encodeURIComponent(AWKWARD_ID)}`)).status).toBe(200);
  expect([await run('policy', 'list'), await run('enrolment-rule', 'list')]).toEqual([
    { policies: [] },
    { rules: [] },
  ]);
});

test.each([
  ['NAME=FILE', () => ['--plugin', 'tickets']],
  ['could not be loaded', () => ['--plugin', `a=${saved('not javascript', 'a.mjs')}`]],
  ['default export', () => ['--plugin', `a=${saved('export const a = 1;', 'a.mjs')}`]],
  ['both --tls-cert and --tls-key', () => ['--tls-client-ca', saved('')]],
  ["administrator's token", () => [], { PTF_ADMIN_TOKEN: 'password' }],
  ['go together', () => [], { PTF_PKCS11_PIN: '1234' }],
])('serve does not start: %s', async (words, flags, env) => {
  const data = join(tempFolder(), 'data');
  expect(await ptf(['serve', '--data', data, '--port', '0', ...flags()], { env })).toMatchObject(
    failure(2, words),
  );
  expect(existsSync(data)).toBe(false);
});

test('the passphrase changes in every direction beside a live service, and leaves no earlier wrap behind', async () => {
  const { data, call, authority } = await startService({ clock: Date.now });
  const name = await authority.name();
  for (const [from, to, refusal] of [
    [undefined, 'first $$ é', 'MissingPassphrase'],
    ['first $$ e\u0301', 'second', 'WrongPassphrase'],
    ['second', undefined, 'WrongPassphrase'],
  ]) {
    const { dataKey: earlier } = JSON.parse(sql(data, 'select keyring from authority')[0].keyring);
    const env = { PTF_PASSPHRASE: from, PTF_NEW_PASSPHRASE: to };
    expect(
      await ptf(['passphrase', '--data', data, ...(to ? [] : ['--to-key-file'])], { env }),
    ).toMatchObject({
      status: 0,
      stderr: '',
    });
    expect([existsSync(join(data, 'master.key')), (await issue(call)).status]).toEqual([!to, 201]);
    await refuses(openAuthority({ data, passphrase: from }), refusal);
    const reopened = await openAuthority({ data, passphrase: to, clock: Date.now });
    expect((await reopened.issue('a')).Issuer.Name).toBe(name);
    expect(await copyOf(data)).not.toContain(earlier);
  }
});

/** Another process reads the files, since closing one here would drop this process's locks on it. */
async function copyOf(data) {
  const copy = tempFolder();
  await promisify(execFile)('cp', ['-R', `${data}/.`, copy]);
  return readdirSync(copy)
    .map((file) => readFileSync(join(copy, file), 'latin1'))
    .join();
}

test.each([
  [2, 'either set', [], {}],
  [2, 'either set', ['--to-key-file'], { PTF_NEW_PASSPHRASE: 'new' }],
  [1, 'is empty', [], { PTF_NEW_PASSPHRASE: '' }],
  [1, 'WrongPassphrase', [], { PTF_PASSPHRASE: 'guess', PTF_NEW_PASSPHRASE: 'new' }],
])(
  'a refused change of passphrase leaves the keys as they were: %i, %s (%#)',
  async (status, words, flags, env) => {
    const data = tempFolder();
    await openAuthority({ data });
    expect(await ptf(['passphrase', '--data', data, ...flags], { env })).toMatchObject(
      failure(status, words),
    );
    await expect((await openAuthority({ data })).issue('a')).resolves.toBeDefined();
  },
);

test('of two changes at once, one is refused, and the keys still open', async () => {
  const data = tempFolder();
  const { authority } = await openAuthority({ data });
  const choices = ['new', undefined];
  const outcomes = await Promise.allSettled(
    choices.map((choice) => authority.changePassphrase(choice, ADMIN)),
  );
  expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['Unavailable']);
  const passphrase = choices[outcomes.findIndex(({ status }) => status === 'fulfilled')];
  await expect((await openAuthority({ data, passphrase })).issue('a')).resolves.toBeDefined();
});
