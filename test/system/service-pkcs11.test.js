import { expect, test } from 'vitest';
import { Verifier } from '../../src/verify/verifier.js';
import { ptf, servePtf, tempFolder } from '../support/index.js';
import { clientOf, TOKEN } from '../support/service.js';
import { softHsm } from '../support/softhsm.js';

test('a service whose anchors are in a token issues, restarts and rotates, and signs nothing without it', async () => {
  const hsm = softHsm();
  const { module, token, pin } = hsm.addToken();
  const env = {
    PTF_ADMIN_TOKEN: TOKEN,
    PTF_PKCS11_MODULE: module,
    PTF_PKCS11_TOKEN: token,
    PTF_PKCS11_PIN: pin,
  };
  const data = tempFolder();
  const issued = [];
  for (const algorithm of ['PTF-ALGO-SIG-ECDSA-P384-SHA384', undefined]) {
    const { url, child, ended } = await servePtf(['--data', data], { env });
    const call = clientOf(url);
    const issue = async () =>
      issued.push(
        (await call('POST', '/v1/credentials/lifecycle', { instanceId: 'a', state: 'Created' })).body,
      );
    await issue();
    expect((await call('POST', '/v1/anchors/rotate', { immediate: true, algorithm })).status).toBe(201);
    await issue();
    const [anchors, list] = [await call('GET', '/v1/anchors'), await call('GET', '/v1/revocations')];
    const verifier = new Verifier({ anchors: [anchors.text], revocations: [list.text] });
    for (const credential of issued) expect(verifier.verifyLifecycleCredential(credential).valid).toBe(true);
    child.kill('SIGTERM');
    const { status, stderr } = await ended;
    expect(status).toBe(0);
    expect(JSON.parse(stderr).msg).toBe('the service has started');
  }
  const signers = issued.map(({ Issuer }) => Issuer.KeyID);
  expect([new Set(signers).size, signers[2]]).toEqual([3, signers[1]]);

  const issue = (env) => ptf(['issue', 'a', 'Created', '--data', data], { env });
  const empty = hsm.addToken('empty', pin);
  for (const without of [
    {},
    { ...env, PTF_PKCS11_PIN: 'wrong PIN' },
    { ...env, PTF_PKCS11_TOKEN: empty.token },
  ])
    expect(await issue(without)).toMatchObject({
      stdout: '',
      stderr: expect.stringMatching(/KeyStoreFailed|WrongPassphrase/),
    });
  expect((await issue(env)).status).toBe(0);
  expect((await ptf(['audit', 'verify', '--data', data])).status).toBe(0);

  // A backup holds no key of the token, so it needs none; a restore has to sign.
  const [cwd, locked] = [tempFolder(), { PTF_BACKUP_PASSPHRASE: 'for the backup' }];
  expect((await ptf(['backup', 'copy', '--data', data], { cwd, env: locked })).status).toBe(0);
  expect((await ptf(['restore', 'copy'], { cwd, env: locked })).stderr).toContain('KeyStoreFailed');
  expect((await ptf(['restore', 'copy'], { cwd, env: { ...env, ...locked } })).stdout).toContain(signers[3]);
});
