import { describe, expect, test } from 'vitest';
import { createTrustRequest } from '../../src/index.js';
import { ED25519, P256, party } from '../support/parties.js';
import { anchor, binding, enrolled, pipeline, profile, proseBinding, running } from '../support/pipeline.js';
import {
  anchorOf,
  history,
  INSTANCE,
  ISSUER,
  NOW,
  ROLES,
  resigned,
  revocationList,
  samples,
  sha256,
  succession,
  verifier,
} from '../support/samples.js';
import { edited, outcome, reasonOf } from '../support/values.js';

const [HELD] = ROLES;
const LACKED = 'AIF-CII-ROLE-ROOT-OF-TRUST';
const CODE = 'AIF-EVID-CODE-HASH';
const PARTNER = party('urn:example:partner');
const DENIED = 'PolicyViolation:NotPermitted';
const { cii, instanceCredential, lifecycleCredential } = samples('prose');
const judge = (policies, more) =>
  reasonOf(pipeline({ cii, instanceCredential, lifecycleCredential, policies, ...more }));
const roles = (role) => [`Role=${role}`];
const signatures = (name) => ({ SignatureAlgorithms: [name] });
const hashes = (name) => ({ HashAlgorithms: [`PTF-ALGO-HASH-${name}`] });

// Where it is written, its member, a value that is met, one that is not, and the reason.
test.each([
  ['Deployment', 'RequiredIdentities', ['CII', ...roles(HELD)], roles(LACKED), 'MissingRequiredRole'],
  ['Deployment', 'RequiredCredentials', ['InstanceCredential'], roles(LACKED), 'MissingRequiredRole'],
  ['Verification', 'RequiredChecks', ['identity', ...roles(HELD)], roles(LACKED), 'MissingRequiredRole'],
  ['Verification', 'RequiredEvidenceValidation', [CODE], ['AIF-EVID-CUSTOM'], 'MissingEvidence'],
  ['Verification', 'FreshnessChecks', undefined, 'PT5M', 'MissingEvidence'],
  ['Verification', 'RequiredPolicyEvaluation', ['policy'], ['other'], 'PolicyViolation:RequiredPolicies'],
  [
    'Capability',
    'SupportedAlgorithms',
    signatures(P256),
    signatures(ED25519),
    'PolicyViolation:RequiredAlgorithms',
  ],
  ['prose', 'MinimumCredentialValidity', 'PT1H', 'PT1H0.001S'],
  ...['Deployment', 'Policy'].map((type) => [type, 'RequiredPolicies', ['policy'], ['policy', 'other']]),
  ...['Deployment', 'Policy', 'prose'].flatMap((type) => [
    [type, 'RequiredEvidence', [CODE], [CODE, 'AIF-EVID-CUSTOM'], 'MissingEvidence'],
    [type, 'RequiredAlgorithms', signatures(P256), signatures(ED25519)],
    [type, 'RequiredAlgorithms', hashes('SHA256'), hashes('SHA512')],
  ]),
  ...['Policy', 'prose'].flatMap((type) => [
    [type, 'RequiredTrustAnchors', [PARTNER.id, ISSUER.id], [PARTNER.id]],
    [type, 'RequiredTrustAnchors', undefined, []],
    [type, 'RequiredAttributes', { InstanceType: 'software' }, { InstanceType: 'hardware' }],
    [type, 'RequiredAttributes', { InstanceType: 'AIMInstance' }, { InstanceType: 'ProcessInstance' }],
    [type, 'RequiredAttributes', { Implementation: 'i' }, { Implementation: 'j' }],
    [type, 'RequiredAttributes', { InstanceClass: HELD }, { InstanceClass: `${HELD} ${LACKED}` }],
  ]),
])('%s %s: %j is met, and %j is not', (type, member, met, unmet, reason = `PolicyViolation:${member}`) => {
  const demanding = (value) =>
    type === 'prose' ? proseBinding({ [member]: value }) : profile(type, { [member]: value });
  expect([met, unmet].map((value) => judge([demanding(value), binding([])]))).toEqual(['valid', reason]);
});

test('naming an anchor names its successor', () => {
  const next = party('urn:example:next');
  const revocations = [
    revocationList({ History: history({ Successions: [succession(ISSUER, next)] }) }, next),
  ];
  const parts = { ...enrolled(INSTANCE, next), lifecycleCredential: running(INSTANCE, { issuer: next }) };
  expect(judge([proseBinding({ RequiredTrustAnchors: [ISSUER.id] })], { ...parts, revocations })).toBe(
    'valid',
  );
});

test('a role beyond the taxonomy must be declared', () => {
  const parts = enrolled(INSTANCE, ISSUER, { roles: ['reader'] });
  const declaring = (role) => judge([profile('Capability', { SupportedComponents: [role] })], parts);
  expect([judge([], parts), ...['writer', 'reader'].map(declaring)]).toEqual([
    'UnknownRole',
    'UnknownRole',
    'valid',
  ]);
});

const READ = 'Operation=Read';
const STRICT = profile('Verification', { RequiredChecks: roles(LACKED) }, 'strict');
test.each([
  ['no policy', DENIED, []],
  ['a policy that names it', 'valid', [binding([READ])]],
  ['a pattern, among others', 'valid', [binding(['Operation=Write', 'Operation=Re*'])]],
  ['a policy for another operation', DENIED, [binding(['Operation=Rea'])]],
  ['a policy that names none', DENIED, [binding([`RequiredRole=${HELD}`])]],
  ["MPAI's constraints alone", DENIED, [binding(['Port=Input OSD-BTO-V1.5#1', 'Storage=Private'])]],
  ['this requester', 'valid', [binding([READ, 'Requester=aim/ask*'])]],
  ['another requester', DENIED, [binding([READ, 'Requester=aim/other'])]],
  ['another target', DENIED, [binding([READ], { ID: 'aim/other' })]],
  ['another type of target', DENIED, [binding([READ], { Type: 'ProcessInstance' })]],
  ['its credential as target', 'valid', [binding([READ], { Type: 'InstanceCredential', ID: 'icr-1' })]],
  ['another credential as target', DENIED, [binding([READ], { Type: 'InstanceCredential', ID: 'icr-2' })]],
  ['a role that it holds', 'valid', [binding([READ, `RequiredRole=${HELD}`])]],
  [
    'a second policy that is not met',
    'PolicyViolation:RequiredRole',
    [binding([READ]), binding([`RequiredRole=${LACKED}`])],
  ],
  ['a profile that it fails', 'MissingRequiredRole', [binding([READ, 'Profile=strict']), STRICT]],
  [
    'that profile bound to another',
    'valid',
    [binding([READ]), binding(['Profile=strict'], { ID: 'x' }), STRICT],
  ],
  ['that profile bound to nobody', 'MissingRequiredRole', [binding([READ]), STRICT]],
  ['a missing profile', 'InvalidVerificationProfile', [binding([READ, 'Profile=strict'])]],
  ['an altered policy', 'InvalidPolicyBinding', [edited(binding([READ], { ID: 'x' }), { 'Target.ID': '*' })]],
  ['a policy by the instance', 'InvalidPolicyBinding', [binding([READ], { by: INSTANCE })]],
  [
    'a policy by a partner, beyond its scope',
    'PolicyViolation:AnchorScope',
    [binding([READ], { by: PARTNER })],
  ],
])('an operation under %s is %s', (_, reason, policies) => {
  const anchors = [anchorOf(ISSUER), { anchors: [anchor(PARTNER)], scopes: { [PARTNER.id]: ['partner/*'] } }];
  expect(judge(policies, { anchors, question: { operation: 'Read', requester: 'aim/asker' } })).toBe(reason);
});

test('a policy for some requesters permits nothing to an unnamed one', () => {
  expect(judge([binding([READ, 'Requester=*'])], { question: { operation: 'Read' } })).toBe(DENIED);
});

const evidence = (entry) => profile('Policy', { RequiredEvidence: [entry] });
const constraint = (members) =>
  resigned(binding([READ]), { 'Constraints.0': { Name: 'Operation', Value: 'Read', ...members } });
test.each([
  [/^accepted/, [constraint({ HashValue: sha256('Read') }), evidence(CODE)]],
  [/^InvalidPolicyBinding: .*HashValue/, [constraint({ HashValue: sha256('Write') })]],
  [/^InvalidPolicyBinding: .*did you mean "Operation"/, [constraint({ Name: 'operation' })]],
  [
    /^InvalidVerificationProfile: .*not understood/,
    [profile('Verification', { RequiredChecks: ['be nice'] })],
  ],
  ...['CODE-HASH', `${CODE}=`, `${CODE}=?`, 'AttestationRoot=x'].map((entry) => [
    /^InvalidVerificationProfile: .*not understood/,
    [evidence(entry)],
  ]),
  [/^InvalidVerificationProfile: .*demands no quote/, [evidence(`AttestationKey=${sha256('key')}`)]],
  [/^InvalidVerificationProfile: two profiles/, [STRICT, STRICT]],
  [/^MalformedDuration/, [profile('Verification', { FreshnessChecks: 'recent' })]],
  [/^InvalidPolicyBinding/, [cii]],
])('what a verifier cannot enforce is refused at once: %s', (result, policies) => {
  expect(outcome(() => verifier({ policies }))).toMatch(result);
});

describe('a Presentation in a Trust Request', () => {
  const shown = {
    CII: cii,
    InstanceCredential: instanceCredential,
    ProcessLifecycleCredential: lifecycleCredential,
  };
  const ask = (fields, by = INSTANCE) =>
    createTrustRequest(by, {
      operation: 'Read',
      targetType: 'CII',
      targetId: 't',
      presentation: shown,
      now: NOW,
      ...fields,
    });
  const showing = (changes) => ask({ presentation: { ...shown, ...changes } });

  test('proves its sender, and tells what was asked', () => {
    const request = ask();
    expect(verifier().verifyRequest(request)).toMatchObject({
      valid: true,
      instanceId: INSTANCE.id,
      publicKey: INSTANCE.signer.publicKey,
      messageId: request.MessageID,
      request: request.Request,
    });
  });

  test('may come through an intermediate', () => {
    const middle = party('aim/middle');
    const named = ({ cii: CII, instanceCredential: InstanceCredential }) => ({ CII, InstanceCredential });
    const CredentialChain = [named(enrolled(middle, ISSUER, { issuerFor: ['aim/*'] }))];
    const request = showing({ ...named(enrolled(INSTANCE, middle)), CredentialChain });
    expect(verifier().verifyRequest(request)).toMatchObject({ valid: true, issuer: middle.id });
  });

  test('is subject to the policies', () => {
    const asking = (operation) =>
      reasonOf(verifier({ policies: [binding([READ])] }).verifyRequest(ask(), { operation }));
    expect(['Read', 'Write'].map(asking)).toEqual(['valid', DENIED]);
  });

  test.each([
    ['absent', 'MalformedCII', ask({ presentation: undefined })],
    ['an anchor', 'MalformedCII', ask({ presentation: { TrustAnchor: anchorOf(ISSUER) } })],
    ['both an anchor and a CII', 'MalformedObject', showing({ TrustAnchor: anchorOf(ISSUER) })],
    ['without a PLC', 'MissingLifecycleCredential', showing({ ProcessLifecycleCredential: undefined })],
    ['copied by another', 'CredentialMismatch', ask({}, ISSUER)],
    ['copied with its ID', 'InvalidMessageSignature', ask({}, party(INSTANCE.id))],
    ['old', 'StaleMessage', ask({ now: NOW - 300_001 })],
  ])('that is %s is %s', (_, reason, request) => {
    expect(reasonOf(verifier().verifyRequest(request))).toBe(reason);
  });
});
