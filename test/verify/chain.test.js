import { expect, test } from 'vitest';
import { ED25519, P256, party } from '../support/parties.js';
import { anchor, binding, enrolled, pipeline, proseBinding, running } from '../support/pipeline.js';
import { HOUR, INSTANCE, ISSUER, iso, NOW, ROLES, resigned, revocationList } from '../support/samples.js';
import { reasonOf } from '../support/values.js';

const [UPPER, LOWER] = [party('aim/upper'), party('aim/lower')];
const ISSUES = { issuerFor: ['*'] };
const later = { notAfter: NOW + HOUR + 1 };

/** The anchor enrols UPPER, which enrols LOWER, which enrols the instance. */
function presented({ upper, lower, leaf, first = UPPER } = {}) {
  const chain = [
    enrolled(first, ISSUER, { ...ISSUES, ...upper }),
    enrolled(LOWER, first, { ...ISSUES, ...lower }),
  ];
  return { ...enrolled(INSTANCE, LOWER, leaf), chain };
}
const judge = (terms, options) => reasonOf(pipeline({ ...presented(terms), ...options }));

test('links come in any order, and the verdict names the issuer and its anchor', () => {
  const parts = presented();
  for (const chain of [parts.chain, parts.chain.toReversed()])
    expect(pipeline({ ...parts, chain })).toMatchObject({ valid: true, issuer: LOWER.id, anchor: ISSUER.id });
});

test.each([
  [8, 'valid', undefined],
  [9, 'LimitExceeded', undefined],
  [9, 'valid', 9],
  [2, 'LimitExceeded', 1],
])('a chain of %i is %s, with the limit %s', (length, reason, chainLinks) => {
  const parties = Array.from({ length }, (_, index) => party(`aim/${index}`));
  const chain = parties.map((each, index) => enrolled(each, parties[index - 1], ISSUES));
  expect(reasonOf(pipeline({ ...enrolled(INSTANCE, parties.at(-1)), chain, limits: { chainLinks } }))).toBe(
    reason,
  );
});

const [upper, lower] = presented().chain;
const impostor = party(LOWER.id);
test.each([
  ['nothing amiss', 'valid', [upper, lower]],
  ['a gap', 'UntrustedCredentialIssuer', [lower]],
  ['a loop', 'UntrustedCredentialIssuer', [lower, enrolled(UPPER, LOWER, ISSUES)]],
  ['a link that enrolled itself', 'UntrustedCredentialIssuer', Array(8).fill(enrolled(LOWER, LOWER, ISSUES))],
  ['a link with no right to issue', 'UntrustedCredentialIssuer', [upper, enrolled(LOWER, UPPER)]],
  ['a forged link', 'InvalidInstanceCredentialSignature', [upper, enrolled(LOWER, party(UPPER.id), ISSUES)]],
  ['a CII that another signed', 'InvalidCIISignature', [upper, { ...lower, cii: resigned(lower.cii) }]],
  ['another key in a link', 'CredentialMismatch', [upper, { ...lower, cii: enrolled(impostor).cii }]],
  ['an empty link', 'MalformedCII', [upper, lower, null]],
  ['no array', 'MalformedObject', 'links'],
])('a chain with %s is %s', (_, reason, chain) => {
  expect(judge({}, { chain })).toBe(reason);
});

test('a link cannot stand in for the anchor whose ID it takes', () => {
  const namesake = party(ISSUER.id);
  const parts = { ...enrolled(INSTANCE, namesake), chain: [enrolled(namesake, ISSUER, ISSUES)] };
  expect(reasonOf(pipeline(parts))).toBe('InvalidInstanceCredentialSignature');
});

test.each([
  [
    'less than it holds',
    'valid',
    { upper: { issuerFor: ['x', 'aim/*'] }, leaf: { roles: [], notAfter: NOW + 1 } },
  ],
  ['a longer life', 'CredentialOutlivesIssuer', { leaf: later }],
  ['a longer life to another intermediate', 'CredentialOutlivesIssuer', { lower: later }],
  ['an ID beyond its scope', 'PolicyViolation:AnchorScope', { lower: { issuerFor: ['aim/x*'] } }],
  ['a wider scope', 'PolicyViolation:AnchorScope', { upper: { issuerFor: [LOWER.id] } }],
  ['another role', 'PolicyViolation:Delegation', { lower: { roles: [ROLES[0]] } }],
  ['another role to another intermediate', 'PolicyViolation:Delegation', { upper: { roles: [] } }],
  ['anything after its own end', 'ExpiredInstanceCredential', { upper: { now: NOW - 2 * HOUR } }],
])('an intermediate that grants %s is %s', (_, reason, terms) => {
  expect(judge(terms)).toBe(reason);
});

const edwards = party(INSTANCE.id, ED25519);
test.each([
  ['AllowedInstances', { AllowedAIMInstances: [UPPER.id, LOWER.id, INSTANCE.id] }, party('aim/other'), {}],
  ['AllowedAlgorithms', { AllowedAlgorithms: [P256] }, edwards, {}],
  ['MaxCredentialLifetime', { MaxCredentialLifetime: 'PT1H' }, INSTANCE, { notBefore: NOW - 1 }],
])("the anchor's %s binds an intermediate", (rule, policies, instance, terms) => {
  const anchors = [anchor(ISSUER, policies)];
  expect(judge({}, { anchors })).toBe('valid');
  const verdict = pipeline({ anchors, instance, ...enrolled(instance, LOWER, terms), chain: [upper, lower] });
  expect(verdict.reason).toBe(`PolicyViolation:${rule}`);
  expect(verdict.steps.at(-1).TargetType).toBe('InstanceCredential');
});

test('an intermediate cannot sign a PLC', () => {
  const lifecycleCredential = running(INSTANCE, { issuer: LOWER });
  expect(judge({}, { lifecycleCredential })).toBe('UntrustedCredentialIssuer');
});

test('all below a revoked intermediate falls with it', () => {
  const revoking = (CredentialID) => {
    const revocations = [
      revocationList({ Entries: [{ CredentialID, Status: 'Revoked' }], IssuedAt: iso(0) }),
    ];
    return judge({}, { chain: [upper, lower], revocations });
  };
  expect(['another', upper.instanceCredential.InstanceCredentialID].map(revoking)).toEqual([
    'valid',
    'RevokedCredential',
  ]);
});

test('RequiredAlgorithms binds every key in the chain', () => {
  const policies = [proseBinding({ RequiredAlgorithms: { SignatureAlgorithms: [P256] } })];
  expect([UPPER, party(UPPER.id, ED25519)].map((first) => judge({ first }, { policies }))).toEqual([
    'valid',
    'PolicyViolation:RequiredAlgorithms',
  ]);
});

test("no other issuer gains a credential's rights by copying its ID", () => {
  const partner = party('urn:example:partner');
  const judgeBy = (issuer, plcIssuer) => {
    const { cii, instanceCredential } = enrolled(INSTANCE, issuer);
    return judge(undefined, {
      cii,
      instanceCredential: resigned(instanceCredential, { InstanceCredentialID: 'privileged' }, issuer),
      lifecycleCredential: running(INSTANCE, { issuer: plcIssuer }),
      anchors: [anchor(ISSUER), anchor(partner)],
      policies: [binding(['Operation=Read'], { Type: 'InstanceCredential', ID: 'privileged' })],
      question: { operation: 'Read' },
    });
  };
  expect([judgeBy(ISSUER), judgeBy(LOWER), judgeBy(partner, partner)]).toEqual([
    'valid',
    'InvalidPolicyBinding',
    'InvalidPolicyBinding',
  ]);
});
