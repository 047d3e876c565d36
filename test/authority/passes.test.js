import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PublicKey } from '../../src/crypto/keys.js';
import { HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { createAttestation } from '../../src/objects/evidence.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { ADMIN, idOf, openAuthority, refuses, sql } from '../support/authority.js';
import { tempFolder } from '../support/index.js';

const SIGNER = 'AIF-CII-ROLE-SIGNER';
const policy = (Name, Value) => ({
  PolicyID: 'policy',
  Target: { Type: 'AIMInstance', ID: 'a' },
  Constraints: [{ Name, Value }],
});

/** `a` has passed at `here`, which remembers that. `there` is another process on the same database. */
async function passed(terms) {
  const data = tempFolder();
  const here = await openAuthority({ data });
  const there = await openAuthority({ data, clock: here.clock });
  const a = await there.enrol('a', terms);
  const plc = await there.issue('a', 'Running');
  const check = (operation) => here.authority.checkInstance('a', operation);
  const verify = vi.spyOn(PublicKey.prototype, 'verify');
  onTestFinished(() => verify.mockRestore());
  const facts = await check();
  expect(verify).toHaveBeenCalledTimes(3);
  expect(await check()).toEqual(facts);
  expect(verify).toHaveBeenCalledTimes(3);
  return { data, here, there, a, plc, check, verify };
}

describe('a pass that is remembered', () => {
  test('is recorded with the same steps as the first', async () => {
    const { here, there, a } = await passed();
    const stepsAt = async (kit) => {
      expect((await kit.ask(a, 'EstablishTrust', 'a')).code).toBe('Success');
      return (await kit.lastRecord()).Steps;
    };
    const first = await stepsAt(there);
    expect(first).toHaveLength(5);
    expect([await stepsAt(there), await stepsAt(here)]).toEqual([first, first]);
  });

  test.each([
    ['PLC', undefined, HOUR, 'ExpiredLifecycleCredential'],
    ['Instance Credential', { lifetime: 'PT10M' }, 10 * MINUTE, 'ExpiredInstanceCredential'],
  ])('ends with the %s', async (_, terms, life, reason) => {
    const { here, check } = await passed(terms);
    here.clock.advance(life);
    await check();
    here.clock.advance(31 * SECOND);
    await refuses(check(), reason);
  });

  describe.each(['here', 'there'])('ends at once with what is done %s:', (where) => {
    const revoke = (body) => (kit, known) => kit.authority.revoke(body(known), ADMIN);
    test.each([
      [
        'the PLC is revoked',
        revoke(({ plc }) => ({ credentialId: idOf(plc) })),
        'MissingLifecycleCredential',
      ],
      [
        'the Instance Credential is revoked',
        revoke(({ a }) => ({ credentialId: idOf(a.instanceCredential) })),
        'MissingInstanceCredential',
      ],
      ['the instance is revoked', revoke(() => ({ instanceId: 'a' })), 'RevokedInstance'],
      [
        'the anchor is revoked',
        revoke(({ plc }) => ({ anchorId: plc.Issuer.KeyID })),
        'UntrustedCredentialIssuer',
      ],
      ['the instance is suspended', (kit) => kit.issue('a', 'Suspended'), 'InvalidLifecycleState'],
      [
        'a policy wants a role',
        (kit) => kit.authority.policies.set(policy('RequiredRole', SIGNER), ADMIN),
        'PolicyViolation:RequiredRole',
      ],
    ])('%s', async (_, change, reason) => {
      const known = await passed();
      await change(known[where], known);
      await refuses(known.check(), reason);
    });
  });

  test.each([
    ["update credentials set withdrawal = 'Revoked'", 'RevokedCredential'],
    [
      "update credentials set json = replace(json, 'Running', 'Created')",
      'InvalidLifecycleCredentialSignature',
    ],
    [
      "update credentials set json = replace(json, 'AIMInstance', 'ProcessInstance')",
      'InvalidInstanceCredentialSignature',
    ],
    [`update instances set cii = replace(cii, 'Time":"2', 'Time":"1')`, 'InvalidCIISignature'],
  ])('does not hide a change to the rows: %s', async (change, reason) => {
    const { data, check } = await passed();
    sql(data, change);
    await refuses(check(), reason);
  });

  test('permits an operation only while a policy does', async () => {
    const { there, check } = await passed();
    await refuses(check('Read'), 'PolicyViolation:NotPermitted');
    await there.authority.policies.set(policy('Operation', 'Read'), ADMIN);
    await check('Read');
    await there.authority.policies.remove('policy', ADMIN);
    await refuses(check('Read'), 'PolicyViolation:NotPermitted');
  });

  test('counts for nothing under a profile', async () => {
    const { there, check } = await passed();
    const profile = {
      Header: 'PTF-PRF-V1.0',
      ProfileID: 'profile',
      ProfileType: 'DeploymentProfile',
      DeploymentProfile: { RequiredIdentities: [`Role=${SIGNER}`] },
    };
    await there.authority.policies.set(profile, ADMIN);
    await refuses(check(), 'MissingRequiredRole');
  });

  test('counts for nothing once there is evidence', async () => {
    const { there, a, check, verify } = await passed();
    const measured = [{ type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.alloc(32) }];
    await there.authority.selfService.submitEvidence({
      evidence: createAttestation(a, measured, { now: there.clock() }),
      proof: createPossessionProof(a, await there.authority.challenge()),
    });
    await check();
    verify.mockClear();
    await check();
    expect(verify).toHaveBeenCalledTimes(4);
  });
});

describe('reads that arrive together', () => {
  test('each get their own answer or refusal', async () => {
    const { authority } = await openAuthority({ data: tempFolder() });
    const { token, tokenId } = await authority.tokens.create({ name: 't', scopes: ['issue'] }, ADMIN);
    const asked = Array.from({ length: 150 }, (_, index) => (index % 3 ? token : 'unknown'));
    const answers = asked.map((each) =>
      authority.tokens.find(each).then(
        ({ id }) => id,
        ({ code }) => code,
      ),
    );
    expect(await Promise.all(answers)).toEqual(
      asked.map((each) => (each === token ? tokenId : 'Unauthorized')),
    );
  });

  test('do not take in one that comes after they have begun', async () => {
    const data = tempFolder();
    let onRead = () => {};
    const now = Date.now();
    const { authority } = await openAuthority({ data, clock: () => onRead() ?? now });
    const { token } = await authority.tokens.create({ name: 't', scopes: ['issue'] }, ADMIN);
    let late;
    // The clock is asked inside the transaction.
    onRead = () => {
      onRead = () => {};
      sql(data, 'delete from tokens');
      late = refuses(authority.tokens.find(token), 'Unauthorized');
    };
    expect((await authority.tokens.find(token)).kind).toBe('api');
    expect(late).toBeDefined();
    await late;
  });
});
