import { expect, test } from 'vitest';
import { createAttestation } from '../../src/objects/evidence.js';
import { createPossessionProof, quoteNonce } from '../../src/objects/proof.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { newInstance, outcomeOf } from '../support/authority.js';
import { startService } from '../support/service.js';
import { startTpm } from '../support/tpm.js';

const QUOTE = 'AIF-EVID-TPM-QUOTE';
const RUNTIME = 'AIF-EVID-RUNTIME-MEASUREMENT';

test('a real quote passes the pipeline only for its challenge, its instance, its registers and its maker', async () => {
  const [tpm, otherTpm] = [await startTpm(), await startTpm()];
  const [key, otherKey] = [tpm, otherTpm].map((one) => one.attestationKey());
  const { digest } = tpm.extend(10, 'module');
  otherTpm.extend(10, 'module');
  const { call } = await startService({ clock: Date.now });
  const post = async (path, body) => (await call('POST', path, body)).body;
  const RequiredEvidence = [QUOTE, `${RUNTIME}=${digest.toString('hex')}`, `AttestationRoot=${tpm.root}`];
  await post('/v1/policies', {
    Header: 'PTF-PRF-V1.0',
    ProfileID: 'tpm',
    ProfileType: 'DeploymentProfile',
    DeploymentProfile: { RequiredEvidence },
  });
  const self = newInstance('a');
  await post('/v1/instances', self.body);
  await post('/v1/credentials/lifecycle', { instanceId: 'a', state: 'Running' });

  const decide = async () =>
    outcomeOf(
      await post(
        '/v1/trust',
        createTrustRequest(self, { operation: 'EstablishTrust', targetType: 'CII', targetId: 'a' }),
      ),
    ).code;
  async function attest({ by = key, holder = self, quoted, log = [digest] } = {}) {
    const challenge = await post('/v1/challenges');
    const evidence = createAttestation(self, [
      ...log.map((sha256) => ({ type: RUNTIME, name: '10 module', sha256 })),
      { type: QUOTE, quote: by.quote(quoteNonce(quoted ?? challenge, holder.signer.publicKey), [10]).value },
    ]);
    const proof = createPossessionProof(self, challenge);
    expect((await call('POST', '/v1/evidence', { evidence, proof }, { token: null })).status).toBe(201);
    return decide();
  }

  expect(await decide()).toBe('MissingEvidence');
  for (const change of [
    { quoted: await post('/v1/challenges') },
    { holder: newInstance('a') },
    { by: otherKey },
  ])
    expect(await attest(change)).toBe('InvalidQuote');
  expect(await attest()).toBe('Success');
  const { digest: unapproved } = tpm.extend(10, 'something else');
  expect([await attest(), await attest({ log: [digest, unapproved] })]).toEqual([
    'InvalidQuote',
    'InvalidEvidenceHash',
  ]);
});
