import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/encoding/time.js';
import { createInstanceCredential } from '../../src/objects/credential.js';
import { createAttestation } from '../../src/objects/evidence.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import {
  ADMIN,
  foreignAnchor,
  idOf,
  newInstance,
  openAuthority,
  refuses,
  sql,
} from '../support/authority.js';
import { tempFolder } from '../support/index.js';

const CODE = 'AIF-EVID-CODE-HASH';
const SIGNER = 'AIF-CII-ROLE-SIGNER';
const APPROVED = Buffer.alloc(32, 0xab);
const STAGES = [
  'CII',
  'InstanceCredential',
  'ProcessLifecycleCredential',
  'AttestationEvidence',
  'PolicyBinding',
];

const profile = (ProfileType, members) => ({
  Header: 'PTF-PRF-V1.0',
  ProfileID: 'profile',
  ProfileType,
  [ProfileType]: members,
});
const deployment = (members) => profile('DeploymentProfile', members);
const policy = (constraints, ID = 'fleet/*') => ({
  PolicyID: 'policy',
  Target: { Type: 'AIMInstance', ID },
  Constraints: Object.entries(constraints).map(([Name, Value]) => ({ Name, Value })),
});

/** An authority with these documents, and a Running instance. */
async function running(documents = [], options = {}) {
  const kit = await openAuthority(options);
  for (const document of documents) await kit.authority.policies.set(document, ADMIN);
  const self = await kit.enrol('fleet/a');
  await kit.issue(self.id, 'Running');
  return {
    ...kit,
    self,
    decide: async (operation = 'EstablishTrust') => (await kit.ask(self, operation, self.id)).code,
  };
}

describe('stored policies', () => {
  test.each([
    ['EstablishTrust', 'Success', 5, []],
    ['Read', 'PolicyViolation:NotPermitted', 5, []],
    ['Read', 'Success', 5, [policy({ Operation: 'Read' })]],
    ['Write', 'PolicyViolation:NotPermitted', 5, [policy({ Operation: 'Read' })]],
    ['Read', 'PolicyViolation:NotPermitted', 5, [policy({})]],
    ['Read', 'PolicyViolation:NotPermitted', 5, [policy({ Operation: 'Read' }, 'other/*')]],
    ['Read', 'PolicyViolation:NotPermitted', 5, [policy({ Operation: 'Read', Requester: 'other' })]],
    ['Read', 'Success', 5, [policy({ Operation: 'Read', Requester: 'fleet/*' })]],
    ['Read', 'PolicyViolation:RequiredRole', 5, [policy({ Operation: 'Read', RequiredRole: SIGNER })]],
    ['EstablishTrust', 'MissingRequiredRole', 1, [deployment({ RequiredIdentities: [`Role=${SIGNER}`] })]],
    ['EstablishTrust', 'MissingEvidence', 4, [deployment({ RequiredEvidence: [CODE] })]],
    ['EstablishTrust', 'Success', 5, [profile('PolicyProfile', { RequiredEvidence: [CODE] })]],
    [
      'EstablishTrust',
      'MissingEvidence',
      4,
      [profile('PolicyProfile', { RequiredEvidence: [CODE] }), policy({ Profile: 'profile' })],
    ],
    ['EstablishTrust', 'InvalidVerificationProfile', 5, [policy({ Profile: 'profile' })]],
    [
      'EstablishTrust',
      'PolicyViolation:MinimumCredentialValidity',
      5,
      [{ Header: 'PTF-PLB-V1.0', PolicyBindingID: 'prose', MinimumCredentialValidity: 'PT2H' }],
    ],
  ])('%s gives %s, with %i steps recorded (%#)', async (operation, code, reached, documents) => {
    const { decide, lastRecord } = await running(documents);
    expect(await decide(operation)).toBe(code);
    expect((await lastRecord()).Steps).toMatchObject(
      STAGES.slice(0, reached).map((TargetType, index) => ({
        TargetType,
        Status: index === reached - 1 && code !== 'Success' ? 'Failure' : 'Success',
      })),
    );
  });

  test('an anchor is no Requester, whatever ID it has chosen', async () => {
    const { authority, ask, self, decide } = await running([
      policy({ Operation: 'Read', Requester: 'fleet/*' }),
    ]);
    const partner = foreignAnchor(authority.clock(), { id: 'fleet/partner' });
    await authority.anchors.trust(partner.json, {}, ADMIN);
    expect((await ask(partner, 'EstablishTrust', self.id)).code).toBe('Success');
    expect((await ask(partner, 'Read', self.id)).code).toBe('PolicyViolation:NotPermitted');
    expect(await decide('Read')).toBe('Success');
  });

  test('a role beyond the taxonomy counts once a profile declares it', async () => {
    const { authority, issue } = await openAuthority();
    await authority.enrol(newInstance('a', { roles: ['reader'] }).body, ADMIN);
    await issue('a', 'Running');
    await refuses(authority.checkInstance('a'), 'UnknownRole');
    await authority.policies.set(profile('CapabilityProfile', { SupportedComponents: ['reader'] }), ADMIN);
    expect((await authority.checkInstance('a')).roles).toEqual(['reader']);
  });

  test('a change counts at once, also in another authority on the folder; a refused one changes nothing', async () => {
    const data = tempFolder();
    const { decide } = await running([], { data });
    const { policies } = (await openAuthority({ data })).authority;
    await policies.set(policy({ Operation: 'Read' }), ADMIN);
    await refuses(
      policies.set(policy({ operation: 'Write' }), ADMIN),
      'InvalidPolicyBinding',
      'did you mean',
    );
    await refuses(
      policies.set(deployment({ RequiredEvidence: ['luck'] }), ADMIN),
      'InvalidVerificationProfile',
    );
    expect(await decide('Read')).toBe('Success');
    await policies.remove('policy', ADMIN);
    expect(await decide('Read')).toBe('PolicyViolation:NotPermitted');
  });

  test.each([
    [
      'a rotation, and the end of the old anchor',
      async ({ authority, clock }) => {
        await authority.anchors.rotate({ wait: 'PT1H', lifetime: 'P30D' }, ADMIN);
        clock.advance(HOUR);
        await authority.keepUp();
        clock.advance(10 * DAY);
        await authority.prune();
      },
    ],
    [
      'a compromise',
      async ({ authority, anchorIds }) => authority.revoke({ anchorId: (await anchorIds())[0] }, ADMIN),
    ],
  ])('they survive %s', async (_title, change) => {
    const kit = await running([policy({ Operation: 'Read' })], {
      firstAnchor: { lifetime: 'P1D' },
      autoRotate: false,
    });
    await change(kit);
    await kit.authority.enrol(kit.self.body, ADMIN);
    expect([await kit.decide('Read'), await kit.decide('Write')]).toEqual([
      'Success',
      'PolicyViolation:NotPermitted',
    ]);
  });

  test('one that was altered in the database is refused, and a rotation does not sign it', async () => {
    const data = tempFolder();
    const { decide, rotateNow, authority } = await running([policy({ Operation: 'Read' })], { data });
    sql(data, "update documents set json = replace(json, 'Read', 'Write')");
    sql(data, "update authority set policies_version = 'other'");
    await rotateNow();
    await authority.keepUp();
    expect(await decide('Write')).toBe('InvalidPolicyBinding');
  });
});

describe('submitted evidence', () => {
  async function measured() {
    const demands = {
      RequiredEvidence: [`${CODE}=${APPROVED.toString('hex')}`],
      FreshnessRequirements: 'PT10M',
    };
    const kit = await running([deployment(demands)]);
    const { authority, self, clock } = kit;
    const submission = async ({ sha256 = APPROVED, signer = self, prover = self, now = clock() } = {}) => ({
      evidence: createAttestation(signer, [{ type: CODE, name: 'code', sha256 }], { now }),
      proof: createPossessionProof(prover, await authority.challenge()),
    });
    return { ...kit, submission, submit: async (body) => authority.selfService.submitEvidence(await body) };
  }

  test('is judged by the pipeline: the latest, while it is recent', async () => {
    const { decide, submit, submission, clock } = await measured();
    const good = await submission();
    await submit(good);
    expect(await decide()).toBe('Success');
    await submit(submission({ sha256: Buffer.alloc(32, 1) }));
    await refuses(submit(good), 'InvalidChallenge', 'used');
    expect(await decide()).toBe('InvalidEvidenceHash');
    await submit(submission());
    clock.advance(11 * MINUTE);
    expect(await decide()).toBe('StaleEvidence');
  });

  test("is not kept unless it is the instance's own, and dated now", async () => {
    const { decide, submit, submission, clock, enrol } = await measured();
    for (const [code, change] of [
      ['InvalidProof', { prover: newInstance('fleet/a') }],
      ['UnknownSigner', { prover: newInstance('stranger') }],
      ['InvalidEvidenceSignature', { signer: newInstance('fleet/a') }],
      ['InvalidEvidenceSignature', { signer: await enrol('fleet/b') }],
      ['StaleMessage', { now: clock() + HOUR }],
    ])
      await refuses(submit(submission(change)), code);
    expect(await decide()).toBe('MissingEvidence');
  });
});

describe('Presentations', () => {
  /** An intermediate, and the Trust Request in which an instance presents what that has issued it. */
  async function delegating(terms = { issuerFor: ['site/*'] }) {
    const kit = await openAuthority();
    const issuer = await kit.enrol('issuer', terms);
    async function present({
      id = 'site/a',
      roles,
      life = HOUR,
      sender,
      operation = 'EstablishTrust',
      ...more
    } = {}) {
      const self = newInstance(id, { roles });
      const validity = { notBefore: kit.clock(), notAfter: kit.clock() + life };
      await kit.issue(id).catch(() => {});
      const presentation = {
        CII: self.body.cii,
        InstanceCredential: createInstanceCredential(issuer, {
          cii: self.body.cii,
          instanceType: 'AIMInstance',
          ...validity,
        }),
        CredentialChain: [{ CII: issuer.body.cii, InstanceCredential: issuer.instanceCredential }],
        ProcessLifecycleCredential: await kit.issue(id, 'Running'),
        ...more,
      };
      return (await kit.ask(sender ?? self, operation, id, { presentation })).code;
    }
    return { ...kit, issuer, present };
  }

  test.each([
    ['Success', {}],
    ['PolicyViolation:AnchorScope', { id: 'elsewhere/a' }],
    ['PolicyViolation:Delegation', { roles: [SIGNER] }],
    ['CredentialOutlivesIssuer', { life: 2 * DAY }],
    ['UntrustedCredentialIssuer', { CredentialChain: [] }],
    ['InvalidMessageSignature', { sender: newInstance('site/a') }],
    ['PolicyViolation:NotPermitted', { operation: 'IssueCredential' }],
    ['PolicyViolation:NotPermitted', { operation: 'Read' }],
  ])("an intermediate's instance gets %s (%#)", async (code, change) => {
    expect(await (await delegating()).present(change)).toBe(code);
  });

  test('an ordinary instance issues nothing', async () => {
    expect(await (await delegating({})).present()).toBe('UntrustedCredentialIssuer');
  });

  test.each([
    ['is revoked', ({ authority }) => authority.revoke({ instanceId: 'issuer' }, ADMIN)],
    [
      'loses its credential',
      ({ authority, issuer }) => authority.revoke({ credentialId: idOf(issuer.instanceCredential) }, ADMIN),
    ],
    [
      'is narrowed',
      ({ authority, issuer }) => authority.enrol({ ...issuer.body, issuerFor: ['other/*'] }, ADMIN),
    ],
  ])('what an intermediate issued falls when it %s', async (_title, change) => {
    const kit = await delegating();
    expect(await kit.present()).toBe('Success');
    await change(kit);
    expect(await kit.present()).toBe('RevokedCredential');
  });

  test('an intermediate cannot give the ID of an enrolled instance to another key', async () => {
    const { enrol, present } = await delegating();
    const enrolled = await enrol('site/a');
    expect([await present(), await present({ sender: enrolled })]).toEqual([
      'InvalidMessageSignature',
      'CredentialMismatch',
    ]);
  });
});
