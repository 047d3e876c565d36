import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../src/encoding/time.js';
import { createIdentity } from '../../src/objects/identity.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { addSignature } from '../../src/objects/signature.js';
import { ADMIN, EDITIONS, idOf, newInstance, openAuthority, refuses } from '../support/authority.js';

describe('by the administrator', () => {
  test.each(EDITIONS)(
    'gives what the offline pipeline accepts once Running, in the %s edition',
    async (edition) => {
      const { authority, issue, verifier } = await openAuthority();
      const instance = newInstance('a', { edition, roles: ['AIF-CII-ROLE-SIGNER'] });
      const enrolment = await authority.enrol(instance.body, { ...ADMIN, edition });
      for (const { Signature } of Object.values(enrolment))
        expect(typeof Signature).toBe(edition === 'prose' ? 'object' : 'string');
      const challenge = { challenge: 'fresh', audience: 'peer' };
      const shown = {
        ...enrolment,
        cii: instance.body.cii,
        proof: createPossessionProof(instance, challenge),
      };
      expect((await verifier()).verifyInstance(shown, challenge).reason).toBe('InvalidLifecycleState');
      shown.lifecycleCredential = await issue('a', 'Running');
      expect((await verifier()).verifyInstance(shown, challenge)).toMatchObject({
        valid: true,
        roles: ['AIF-CII-ROLE-SIGNER'],
      });
    },
  );

  const resign = (cii, signatory) => {
    delete cii.Integrity.Signature;
    addSignature(cii, cii.Integrity, signatory, 'prose');
  };
  test.each([
    [
      'altered',
      'InvalidCIISignature',
      (cii) => Object.assign(cii, { InstanceAttributes: { InstanceClass: 'root' } }),
    ],
    ['unsigned', 'InvalidCIISignature', (cii) => delete cii.Integrity.Signature],
    ['signed by another key', 'InvalidCIISignature', (cii) => resign(cii, newInstance('a'))],
    [
      'wrongly fingerprinted',
      'InvalidCIIFingerprint',
      (cii, self) => {
        cii.Integrity.Fingerprint.Value = '0'.repeat(64);
        resign(cii, self);
      },
    ],
    ['malformed', 'MalformedCII', (cii) => Object.assign(cii, { Extra: 1 })],
    ["someone else's", 'CredentialMismatch', (cii) => Object.assign(cii, newInstance('b').body.cii)],
    [
      'too large in bytes',
      'LimitExceeded',
      (cii, self) => Object.assign(cii, createIdentity(self, { roles: ['é'.repeat(40_000)] })),
    ],
  ])('a CII that is %s is refused with %s', async (_title, code, spoil) => {
    const { authority } = await openAuthority();
    const instance = newInstance('a');
    const cii = structuredClone(instance.body.cii);
    spoil(cii, instance);
    await refuses(authority.enrol({ ...instance.body, cii }, ADMIN), code);
    await expect(authority.enrol(instance.body, ADMIN)).resolves.toBeDefined();
  });

  test('the ID of another key, an anchor or a credential is taken', async () => {
    const { authority, enrol, issue, anchorIds } = await openAuthority();
    const { body, lifecycleCredential } = await enrol('a');
    await refuses(enrol('a'), 'IdentifierTaken', 'another key');
    await refuses(
      authority.enrol({ ...body, instanceType: 'ProcessInstance' }, ADMIN),
      'IdentifierTaken',
      'AIMInstance',
    );
    for (const claim of [enrol, issue]) {
      await refuses(claim((await anchorIds())[0]), 'IdentifierTaken', 'an anchor');
      await refuses(claim(idOf(lifecycleCredential)), 'IdentifierTaken', 'a credential');
    }
  });

  test('enrolling again renews in the present state, and revokes what vouched for other roles', async () => {
    const { authority, enrol, issue, judge } = await openAuthority();
    const first = await enrol('a');
    await issue('a', 'Running');
    expect((await authority.enrol(first.body, ADMIN)).lifecycleCredential.LifecycleState).toBe('Running');
    expect(await judge(first.instanceCredential)).toBe('valid');
    const changed = await authority.enrol(
      { ...first.body, cii: createIdentity(first, { roles: ['other'] }) },
      ADMIN,
    );
    expect([await judge(first.instanceCredential), await judge(changed.instanceCredential)]).toEqual([
      'RevokedCredential',
      'valid',
    ]);
  });

  test('a terminated or revoked ID is never enrolled again', async () => {
    const { authority, enrol, issue } = await openAuthority();
    const [ended, revoked] = [await enrol('ended'), await enrol('revoked')];
    await issue('ended', 'Terminated');
    await authority.revoke({ instanceId: 'revoked' }, ADMIN);
    await refuses(authority.enrol(ended.body, ADMIN), 'ForbiddenTransition');
    await refuses(authority.enrol(revoked.body, ADMIN), 'RevokedInstance');
  });
});

describe('by join token', () => {
  async function withToken() {
    const kit = await openAuthority();
    const terms = {
      idPattern: 'edge/*',
      instanceType: 'AIMInstance',
      roles: ['reader'],
      specification: 'spec',
    };
    const { token, tokenId } = await kit.authority.tokens.createJoinToken(terms, ADMIN);
    const join = async (id, options, more) =>
      kit.authority.join(token, { ...(await kit.proven(newInstance(id, options))), ...more });
    return { ...kit, token, tokenId, join };
  }

  test('works once, on its terms, and the record names the token', async () => {
    const { join, tokenId, lastRecord } = await withToken();
    const { instanceCredential } = await join('edge/1', { roles: ['reader'] });
    expect(instanceCredential.Subject).toEqual({
      InstanceType: 'AIMInstance',
      InstanceID: 'edge/1',
      Specification: 'spec',
    });
    expect(await lastRecord()).toMatchObject({
      Actor: `join-token ${tokenId}`,
      Operation: 'Enrol',
      Status: 'Success',
    });
    await refuses(join('edge/2'), 'Unauthorized');
  });

  test('of two racing uses, one wins', async () => {
    const { join } = await withToken();
    const results = await Promise.allSettled([join('edge/1'), join('edge/2')]);
    expect(results.map(({ status, reason }) => reason?.code ?? status).sort()).toEqual([
      'Unauthorized',
      'fulfilled',
    ]);
  });

  test('expires after an hour', async () => {
    const { authority, clock, token, join } = await withToken();
    clock.advance(HOUR);
    await authority.tokens.find(token);
    clock.advance(1);
    await refuses(join('edge/1'), 'Unauthorized');
  });

  test.each([
    ['PolicyViolation:JoinToken', 'IDs that match', 'core/1'],
    ['PolicyViolation:JoinToken', 'the type', 'edge/1', { instanceType: 'ProcessInstance' }],
    ['PolicyViolation:JoinToken', 'the role "root"', 'edge/1', { roles: ['reader', 'root'] }],
    ['PolicyViolation:JoinToken', 'mayRun', 'edge/1', {}, { mayRun: true }],
    ['PolicyViolation:JoinToken', 'lifetime', 'edge/1', {}, { lifetime: 'P1Y' }],
    ['PolicyViolation:JoinToken', 'specification', 'edge/1', {}, { specification: 'other' }],
    ['PolicyViolation:JoinToken', 'evidence', 'edge/1', {}, { evidence: [] }],
    ['InvalidProof', 'needs "proof"', 'edge/1', {}, { proof: undefined }],
    ['IdentifierTaken', 'exists', 'edge/taken'],
  ])('%s (%s) leaves the token usable', async (code, words, ...attempt) => {
    const { join, issue } = await withToken();
    await issue('edge/taken');
    await refuses(join(...attempt), code, words);
    await expect(join('edge/1')).resolves.toBeDefined();
  });
});

describe('challenges', () => {
  test.each([
    [
      'InvalidChallenge',
      'not from this authority',
      (issued) => ({ ...issued, challenge: `9${issued.challenge}` }),
    ],
    ['InvalidChallenge', 'not from this authority', (issued) => ({ ...issued, challenge: 'made up' })],
    ['InvalidProof', 'meant for', (issued) => ({ ...issued, audience: 'elsewhere' })],
    ['InvalidProof', 'does not verify', (issued) => issued, newInstance('a')],
    ['InvalidProof', 'is by "b"', (issued) => issued, newInstance('b')],
  ])('%s: %s', async (code, words, spoil, prover) => {
    const { authority } = await openAuthority();
    const [instance, issued] = [newInstance('a'), await authority.challenge()];
    const enrol = (proof) => authority.enrol({ ...instance.body, proof }, ADMIN);
    await refuses(enrol(createPossessionProof(prover ?? instance, spoil(issued))), code, words);
    await expect(enrol(createPossessionProof(instance, issued))).resolves.toBeDefined();
  });

  test('one is good once, for five minutes', async () => {
    const { authority, clock, proven } = await openAuthority();
    const [punctual, late] = [await proven(newInstance('a')), await proven(newInstance('b'))];
    clock.advance(5 * MINUTE);
    await authority.enrol(punctual, ADMIN);
    await refuses(authority.enrol(punctual, ADMIN), 'InvalidChallenge', 'has been used');
    clock.advance(1);
    await refuses(authority.enrol(late, ADMIN), 'InvalidChallenge', 'has expired');
  });
});
