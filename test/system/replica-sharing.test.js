import { expect, onTestFinished, test } from 'vitest';
import { Controller, loadWorkflow } from '../../src/controller/index.js';
import { Store } from '../../src/store/store.js';
import { ACME, packed } from '../store/packages.js';
import { ADMIN, refuses } from '../support/authority.js';
import { trust } from '../support/links.js';
import { eventually, liveService } from '../support/live.js';
import { twoControllers } from '../support/peers.js';
import { PASSPHRASE, usePostgres } from '../support/postgres.js';
import { quickArgon2 } from '../support/quick-argon2.js';
import { openReplicas, outcomes } from '../support/replicas.js';
import { chain, echo, feed, redactDirectly, SAMPLE, writeWorkflow } from '../support/workflows.js';

quickArgon2(PASSPHRASE);
const postgres = usePostgres();

test("each replica follows a partner's list and successors, and refuses its credentials until it does", async () => {
  const { replicas, clock } = await openReplicas(postgres, 2);
  const [a, b] = replicas;
  const partner = await liveService({ clock, sandbox: 'insecure-none' });
  const first = await partner.issue('first');
  const everywhere = (credential) =>
    eventually(() => Promise.all(replicas.map(({ judge }) => judge(credential))));
  await trust(a, partner, { revocations: `${partner.url}/v1/revocations` });
  await a.authority.keepUp();
  await everywhere(first).toEqual(['valid', 'RevocationUnknown']);
  await b.authority.keepUp();
  await everywhere(first).toEqual(['valid', 'valid']);

  await partner.rotateNow();
  const second = await partner.issue('second');
  await partner.revoke({ instanceId: 'first' });
  await everywhere(first).toEqual(['RevokedCredential', 'RevokedCredential']);
  await everywhere(second).toEqual(['valid', 'valid']);
  await b.authority.anchors.distrust(second.Issuer.KeyID, ADMIN);
  expect(await a.judge(second)).toBe('UntrustedCredentialIssuer');
});

test('a version goes to one package, which runs on any replica while its publisher is trusted', async () => {
  const { replicas } = await openReplicas(postgres, 2);
  const stores = replicas.map(({ authority }) => new Store(authority));
  await stores[0].publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
  const rivals = [await packed({ files: { from: '0' } }), await packed({ files: { from: '1' } })];
  const attempts = stores.map((store, index) => store.admit(rivals[index], ADMIN));
  expect(await outcomes(attempts)).toEqual(['IdentifierTaken', 'done']);
  const winner = await Promise.any(attempts.map((attempt, index) => attempt.then(() => index)));

  const store = stores[1 - winner];
  expect(`${await store.readFile('Redaction', 'from')}`).toBe(`${winner}`);
  const controller = new Controller({
    authority: replicas[1 - winner].authority,
    store,
    sandbox: 'node-permissions',
  });
  onTestFinished(() => controller.close());
  const { Redacted } = await feed(await controller.start('Redaction'), { Text: [SAMPLE] });
  expect(Redacted).toEqual([redactDirectly(SAMPLE).Redacted]);
  await stores[winner].publishers.distrust('acme', ADMIN);
  await refuses(controller.start('Redaction'), 'UntrustedPublisher');
});

test('replicas link as Controllers of one authority, and a revocation on a third ends the run', async () => {
  const { replicas } = await openReplicas(postgres);
  const workflow = loadWorkflow(writeWorkflow(chain()).folder);
  const { near, far, address } = await twoControllers({ authorities: replicas, far: { hosts: [workflow] } });
  const run = await near.start(workflow, { destinations: { A: address } });
  expect(await echo(run, 'there and back')).toBe('there and back');
  expect(await far.records('HostModule')).toMatchObject([{ Chain: 1, Status: 'Success' }]);
  await replicas[2].authority.revoke({ instanceId: run.instances.get('A') }, ADMIN);
  await expect(run.finished).rejects.toMatchObject({ code: expect.stringMatching(/^Revoked/) });
});
