import { createPublicKey } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { importSigner } from '../../src/crypto/import.js';
import { MINUTE } from '../../src/encoding/time.js';
import { createIdentity } from '../../src/objects/identity.js';
import { createKeyReplacement, createPossessionProof, pskMac } from '../../src/objects/proof.js';
import {
  ADMIN,
  AWKWARD_ID,
  countRows,
  idOf,
  newInstance,
  openAuthority,
  PLC,
  refuses,
} from '../support/authority.js';
import { generateKeyPem, issueCertificate } from '../support/certificates.js';
import { manualClock, tempFolder } from '../support/index.js';

const ID = 'spiffe://fleet/a';
const SIGNER = 'AIF-CII-ROLE-SIGNER';
const root = issueCertificate({ subject: 'root', ca: true });

function applicant(id, keyPem = generateKeyPem('P-256'), options = {}) {
  const self = { id, signer: importSigner(keyPem) };
  return {
    ...self,
    keyPem,
    body: { instanceId: id, instanceType: 'AIMInstance', cii: createIdentity(self, options) },
  };
}
const didOf = ({ keyPem }) =>
  `did:jwk:${Buffer.from(JSON.stringify(createPublicKey(keyPem).export({ format: 'jwk' }))).toString('base64url')}`;
const ticket = ({ instanceId, publicKey, challenge }) =>
  `${instanceId} ${publicKey.fingerprint} ${challenge}`;

/** For each type: the rest of its rule, and the credential of an applicant. */
const TYPES = {
  x509: [
    () => ({ roots: root.pem }),
    ({ id, keyPem }) => issueCertificate({ issuer: root, names: [`URI:${id}`], keyPem }).pem,
  ],
  did: [(owner) => ({ dids: { [ID]: didOf(owner) } }), didOf],
  psk: [() => ({}), ({ body }, challenge, psk) => pskMac(psk, challenge, body.cii)],
  custom: [
    () => ({ plugin: 'tickets' }),
    ({ id, signer }, challenge) => ticket({ instanceId: id, publicKey: signer.publicKey, challenge }),
  ],
};

async function withRule(type, { tickets = (shown) => shown.value === ticket(shown), ...terms } = {}) {
  const data = tempFolder();
  const kit = await openAuthority({ data, clock: manualClock(Date.now()), enrolmentPlugins: { tickets } });
  const { authority } = kit;
  const owner = applicant(ID);
  const [members, credentialOf] = TYPES[type];
  let psk;
  async function setRule(more) {
    const rule = {
      type,
      idPattern: 'spiffe://fleet/*',
      instanceType: 'AIMInstance',
      ...members(owner),
      ...more,
    };
    ({ psk } = await authority.enrolmentRules.set(AWKWARD_ID, rule, ADMIN));
  }
  await setRule(terms);
  /** The body in which `sender` shows the credential of `holder`. */
  async function application(sender = owner, holder = sender) {
    const body = await kit.proven(sender);
    return {
      ...body,
      credential: { rule: AWKWARD_ID, value: credentialOf(holder, body.proof.Challenge, psk) },
    };
  }
  const apply = async (body) => authority.selfService.enrol(await body);
  const rows = () => ['audit', 'spent', 'instances'].map((table) => countRows(data, table));
  return { ...kit, owner, setRule, application, apply, rows };
}

describe.each(Object.keys(TYPES))('a rule of the type %s', (type) => {
  test('enrols on its own terms, once for each challenge', async () => {
    const { application, apply, judge, lastRecord, ask, owner, rows } = await withRule(type, {
      specification: 'urn:spec',
      mayRun: true,
    });
    const body = await application();
    const { instanceCredential } = await apply(body);
    expect([await judge(instanceCredential), instanceCredential.Subject.Specification]).toEqual([
      'valid',
      'urn:spec',
    ]);
    expect(await lastRecord()).toMatchObject({
      Actor: `enrolment-rule ${AWKWARD_ID}`,
      Operation: 'Enrol',
      Target: ID,
    });
    const before = rows();
    await refuses(apply(body), 'InvalidChallenge', 'has been used');
    expect(rows()).toEqual(before);
    expect((await ask(owner, 'UpdateLifecycleState', `${ID}#Running`)).code).toBe('Success');
  });

  test('refuses whoever has not proved both credential and key, and stores nothing of it', async () => {
    const { application, apply, owner, rows, clock, authority } = await withRule(type);
    const stale = await application();
    clock.advance(5 * MINUTE + 1);
    const good = await application();
    const challenge = await authority.challenge();
    const before = rows();
    for (const [code, body, words] of [
      ['Unauthorized', await application(applicant(ID), owner)],
      ['Unauthorized', await application(applicant('spiffe://fleet/b', owner.keyPem), owner)],
      ['Unauthorized', { ...good, credential: { ...good.credential, rule: 'other' } }, 'no enrolment rule'],
      ['InvalidProof', { ...good, proof: undefined }, 'needs "proof"'],
      ['InvalidProof', { ...good, proof: createPossessionProof(applicant(ID), challenge) }],
      [
        'InvalidProof',
        { ...good, proof: createPossessionProof(owner, { ...challenge, audience: 'elsewhere' }) },
      ],
      [
        'InvalidChallenge',
        {
          ...good,
          proof: createPossessionProof(owner, { ...challenge, challenge: `9${challenge.challenge}` }),
        },
        'not from this authority',
      ],
      ['InvalidChallenge', stale, 'expired'],
    ])
      await refuses(apply(body), code, words);
    expect(rows()).toEqual(before);
    await expect(apply(good)).resolves.toHaveProperty('instanceCredential');
  });

  test('grants no more than its terms', async () => {
    const { application, apply, owner, setRule } = await withRule(type);
    const withRole = applicant(ID, owner.keyPem, { roles: [SIGNER] });
    for (const more of [
      { instanceType: 'ProcessInstance' },
      { mayRun: true },
      { issuerFor: ['*'] },
      { lifetime: 'P9D' },
    ])
      await refuses(apply({ ...(await application()), ...more }), 'PolicyViolation:EnrolmentRule');
    await refuses(apply(application(withRole)), 'PolicyViolation:EnrolmentRule', 'role');
    await setRule({ idPattern: 'other/*' });
    await refuses(apply(application()), 'PolicyViolation:EnrolmentRule', 'IDs that match');
    await setRule({ roles: [SIGNER] });
    await expect(apply(application(withRole))).resolves.toHaveProperty('instanceCredential');
  });
});

describe('coming back under a rule', () => {
  test('needs the same key, and takes the terms that the rule has now', async () => {
    const { application, apply, owner, setRule, ask } = await withRule('psk', { mayRun: true });
    await apply(application());
    await refuses(apply(application(applicant(ID))), 'IdentifierTaken');
    await setRule();
    await apply(application());
    expect((await ask(owner, 'UpdateLifecycleState', `${ID}#Running`)).code).toBe(
      'PolicyViolation:NotPermitted',
    );
  });

  test.each([
    ['IdentifierTaken', 1, ({ instanceCredential }) => ({ credentialId: idOf(instanceCredential) })],
    ['IdentifierTaken', 1, ({ lifecycleCredential }) => ({ credentialId: idOf(lifecycleCredential) })],
    ['RevokedInstance', 0, () => ({ instanceId: ID })],
  ])('does not undo a revocation: %s (%#)', async (code, recorded, revocation) => {
    const { application, apply, authority, rows } = await withRule('psk');
    await authority.revoke(revocation(await apply(application())), ADMIN);
    const [records] = rows();
    await refuses(apply(application()), code);
    expect(rows()[0]).toBe(records + recorded);
  });
});

test('a pre-shared key is shown once, works for one challenge at a time, and ends with its rule', async () => {
  const { application, apply, authority, setRule } = await withRule('psk');
  const [first, second] = [await application(), await application()];
  await refuses(apply({ ...first, proof: second.proof }), 'Unauthorized', 'MAC');
  expect(JSON.stringify(await authority.enrolmentRules.list())).not.toContain('ptf_psk');
  await setRule();
  await refuses(apply(first), 'Unauthorized', 'MAC');
  const third = await application();
  await authority.enrolmentRules.remove(AWKWARD_ID, ADMIN);
  await refuses(apply(third), 'Unauthorized', 'no enrolment rule');
});

test('a certificate from another root is refused', async () => {
  const { application, apply } = await withRule('x509', {
    roots: issueCertificate({ subject: 'root', ca: true }).pem,
  });
  await refuses(apply(application()), 'InvalidCertificate', 'signature');
});

test.each([
  ['Unauthorized', { tickets: () => 'yes' }],
  ['Unauthorized', { tickets: () => Promise.reject(new Error('down')) }],
  ['UnsupportedFeature', { plugin: 'constructor' }],
])('only a plug-in that says true admits: %s (%#)', async (code, terms) => {
  const { application, apply } = await withRule('custom', terms);
  await refuses(apply(application()), code, 'plug-in');
});

test.each([
  ['MalformedRequest', 'x509', { roots: undefined }],
  ['MalformedRequest', 'psk', { roots: root.pem }],
  ['InvalidCertificate', 'x509', { roots: issueCertificate().pem }],
  ['UnsupportedFeature', 'did', { dids: { a: 'did:web:example.org' } }],
])('a rule that could not work is refused as %s (%#)', (code, type, terms) =>
  refuses(withRule(type, terms), code),
);

describe('replacing a key', () => {
  async function enrolled() {
    const kit = await openAuthority();
    const present = await kit.enrol(AWKWARD_ID);
    const next = newInstance(AWKWARD_ID);
    async function handOver({ from = present, to = next, prover = to, named = to } = {}) {
      const challenge = await kit.authority.challenge();
      return {
        cii: to.body.cii,
        proof: createPossessionProof(prover, challenge),
        replacement: createKeyReplacement(from, named.body.cii, challenge),
      };
    }
    return {
      ...kit,
      present,
      next,
      handOver,
      replace: async (body) => kit.authority.selfService.replaceKey(await body),
    };
  }

  test('moves the ID to the new key, and revokes what vouched for the old', async () => {
    const { present, next, handOver, replace, judge, ask } = await enrolled();
    // From here on the authority remembers the old key.
    expect((await ask(present, 'IssueCredential', AWKWARD_ID)).code).toBe('Success');
    const body = await handOver();
    const { instanceCredential } = await replace(body);
    expect([await judge(instanceCredential), await judge(present.instanceCredential)]).toEqual([
      'valid',
      'RevokedCredential',
    ]);
    expect((await ask(present, 'IssueCredential', AWKWARD_ID)).code).toBe('InvalidMessageSignature');
    expect((await ask(next, 'IssueCredential', AWKWARD_ID, { targetType: PLC })).code).toBe('Success');
    await refuses(replace(body), 'InvalidProof');
  });

  test('needs both keys, for one challenge and one CII with the same roles', async () => {
    const { present, next, handOver, replace } = await enrolled();
    for (const [code, body] of [
      ['InvalidProof', await handOver({ from: next })],
      ['InvalidProof', await handOver({ prover: present })],
      ['InvalidProof', await handOver({ named: newInstance(AWKWARD_ID) })],
      ['InvalidProof', { ...(await handOver()), proof: (await handOver()).proof }],
      ['UnknownSigner', await handOver({ to: newInstance('other') })],
      ['PolicyViolation:NotPermitted', await handOver({ to: newInstance(AWKWARD_ID, { roles: [SIGNER] }) })],
    ])
      await refuses(replace(body), code);
    await expect(replace(handOver())).resolves.toHaveProperty('instanceCredential');
  });

  test.each([
    ['instanceCredential', 'MissingInstanceCredential'],
    ['lifecycleCredential', 'RevokedCredential'],
  ])('does not escape the revocation of the %s', async (which, code) => {
    const { present, handOver, replace, authority } = await enrolled();
    await authority.revoke({ credentialId: idOf(present[which]) }, ADMIN);
    await refuses(replace(handOver()), code);
  });

  test('goes to one of two keys that race for it', async () => {
    const { handOver, replace } = await enrolled();
    const bodies = [await handOver(), await handOver({ to: newInstance(AWKWARD_ID) })];
    const outcomes = await Promise.allSettled(bodies.map(replace));
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  });
});
