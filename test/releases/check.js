import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { Bundles } from '../../src/bundle/run/bundles.js';
import { Conversation } from '../../src/bundle/run/conversation.js';
import { PinGuard } from '../../src/bundle/run/pin.js';
import { startServer } from '../../src/bundle/run/server.js';
import { Controller } from '../../src/controller/controller.js';
import { HOUR, SECOND } from '../../src/encoding/time.js';
import { pskMac } from '../../src/objects/proof.js';
import { Store } from '../../src/store/store.js';
import { ADMIN, idOf, newInstance, openAuthority, refuses } from '../support/authority.js';
import { restoreInto } from '../support/backup.js';
import { auditRecords, manualClock, ROOT } from '../support/index.js';
import { reasonOf } from '../support/live.js';
import { echo } from '../support/workflows.js';

const RELEASES = join(ROOT, 'test/releases');
const HOST = { level: 'node-permissions', hidden: [] };

/** What make.js made with each release. */
export const releases = readdirSync(RELEASES)
  .filter((name) => /^\d/.test(name))
  .map((version) => ({
    version,
    folder: join(RELEASES, version),
    records: JSON.parse(readFileSync(join(RELEASES, version, 'records.json'))),
  }));

export async function checkBackupOf({ folder, records }, location) {
  const { passphrase, now } = records;
  const how = { passphrase, backupPassphrase: passphrase, clock: manualClock(now + SECOND), mode: 'move' };
  await restoreInto(join(folder, 'backup'), { ...location, ...how });
  await checkEveryRecord(records, location, ['Retire', 'Restore']);
}

/** Starts a bundle's server, holds it to its pin, and asks for its settings. */
async function tell({ plan, pin, release }) {
  const launched = startServer(plan, HOST);
  try {
    const server = new Conversation(launched.stream, 1000);
    await server.initialize();
    await new PinGuard(server, pin).list();
    return (await server.ask('tools/call', { name: 'tell' })).result.structuredContent;
  } finally {
    await launched.kill();
    await release();
  }
}

/** Reads every record through the product, and then puts the keys and secrets to use. */
export async function checkEveryRecord(records, location, operationsSince = []) {
  const { passphrase, now, answers, secrets } = records;
  const kit = await openAuthority({
    ...location,
    passphrase,
    clock: manualClock(now + SECOND),
    mustExist: true,
  });
  const { authority, clock, judge, issue, send, proven } = kit;
  const [store, bundles] = [new Store(authority), new Bundles(authority, HOST)];

  expect({
    name: await authority.name(),
    anchors: await authority.anchors.list(),
    tokens: await authority.tokens.list(),
    rules: await authority.enrolmentRules.list(),
    policies: await authority.policies.list(),
    list: JSON.parse(await authority.revocations.list()),
    packages: await store.list(),
    publishers: await store.publishers.list(),
    bundlePolicy: await bundles.policy(),
    bundles: await bundles.list(),
    bundle: await bundles.describe('teller'),
  }).toMatchObject(answers);
  const log = await auditRecords(authority);
  expect(log.slice(0, records.audit.length)).toEqual(records.audit);
  expect(log.slice(records.audit.length).map(({ Operation }) => Operation)).toEqual(operationsSince);

  // It knows only the anchor of the recovery, and learns the later ones from the list.
  const offline = await kit.verifier(answers.anchors.recoveries[0].Successor);
  for (const { credential, verdict } of records.credentials) {
    expect(await authority.credential(idOf(credential))).toEqual(credential);
    expect([await judge(credential), reasonOf(offline, credential)]).toEqual([verdict, verdict]);
  }
  for (const { credential, verdict } of records.foreign) expect(await judge(credential)).toBe(verdict);
  // A transition that is refused names the state, and changes nothing.
  for (const [id, words] of Object.entries(records.instances))
    await expect(issue(id, 'Destroyed', { from: 'Destroyed' })).rejects.toThrow(words);
  for (const { request, outcome } of records.requests) expect((await send(request)).code).toBe(outcome);

  expect((await authority.tokens.find(secrets.api)).terms.tenant).toBe('acme');
  await refuses(authority.tokens.find(secrets.revoked), 'Unauthorized');
  await authority.join(secrets.join, await proven(newInstance('fleet/joiner')));
  const body = await proven(newInstance('fleet/applicant'));
  const credential = { rule: 'shared-key', value: pskMac(secrets.psk, body.proof.Challenge, body.cii) };
  expect(
    reasonOf(offline, (await authority.selfService.enrol({ ...body, credential })).instanceCredential),
  ).toBe('valid');

  expect([...(await authority.storage.get('owner', 'once'))]).toEqual([0, 1, 255]);
  expect(await authority.storage.info('owner', 'once')).toMatchObject({ writeOnce: true, author: 'author' });
  await refuses(store.checkOut('Keeper@0.9.0'), 'NotFound');
  const controller = new Controller({ authority, store, sandbox: 'node-permissions' });
  const kept = await echo(await controller.start('Keeper'), 'recall').finally(() => controller.close());
  expect([kept, kept]).toEqual([records.kept, expect.stringMatching(/^own shared secure \w{64}$/)]);

  await refuses(bundles.checkOut('teller@0.9.0', ADMIN), 'RevokedBundle');
  expect(await tell(await bundles.checkOut('teller', ADMIN))).toEqual(records.told);

  // The successor that was waiting takes over, and its key opens.
  clock.advance(HOUR);
  const { Issuer } = await issue('after/rotation');
  expect(Issuer.KeyID).toBe(answers.anchors.successions.at(-1).Acceptance.KeyID);
  await authority.revoke({ instanceId: 'after/rotation' }, ADMIN);
  await verifyAuditLog(location, { savedHeads: records.heads });
}
