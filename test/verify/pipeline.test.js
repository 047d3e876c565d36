import { describe, expect, test } from 'vitest';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { ED25519, P256, party } from '../support/parties.js';
import {
  EDITIONS,
  HOUR,
  INSTANCE,
  ISSUER,
  iso,
  ROLES,
  resigned,
  revocationList,
  samples,
  sha256,
  verifier,
} from '../support/samples.js';
import { edited, reasonOf } from '../support/values.js';

const CHALLENGE = { challenge: 'a nonce', audience: 'urn:example:controller' };
const STRANGER = party('aim/stranger');
const STEPS = [
  ['VerifySignature', 'CII'],
  ['ValidateCredential', 'InstanceCredential'],
  ['ValidateCredential', 'ProcessLifecycleCredential'],
  ['ValidateEvidence', 'AttestationEvidence'],
  ['EvaluatePolicy', 'PolicyBinding'],
].map(([OperationType, TargetType]) => ({ OperationType, TargetType, Status: 'Success' }));
const prove = (changes, by = INSTANCE) => createPossessionProof(by, { ...CHALLENGE, ...changes });

describe.each(EDITIONS)('the %s edition', (edition) => {
  const good = { ...samples(edition), proof: prove() };
  const { anchor, cii, instanceCredential: icr, lifecycleCredential: plc } = good;
  const judge = (parts, options, expected) =>
    verifier(options).verifyInstance({ ...good, ...parts }, { ...CHALLENGE, ...expected });
  const strangers = samples(edition, { instance: STRANGER });

  test('a sound instance is trusted, and the verdict says what was checked', () => {
    const verdict = judge(
      { lifecycleCredential: resigned(plc, { 'Validity.NotAfter': iso(60_000) }) },
      { anchors: [anchor], revocations: [revocationList()] },
      { instanceId: INSTANCE.id },
    );
    expect(verdict).toEqual({
      valid: true,
      type: 'CII',
      instanceId: INSTANCE.id,
      instanceType: 'AIMInstance',
      specification: 'MMC-ASR-V2.5',
      state: 'Running',
      roles: ROLES,
      evidence: plc.Evidence,
      issuer: ISSUER.id,
      anchor: ISSUER.id,
      steps: STEPS,
      notAfter: iso(60_000),
      revocationChecked: true,
      publicKey: INSTANCE.signer.publicKey,
    });
    expect([verdict, verdict.publicKey].map(Object.isFrozen)).toEqual([true, true]);
    expect(judge()).toMatchObject({ valid: true, revocationChecked: false });
  });

  test('a refusal holds none of the claims', () => {
    expect(judge({}, {}, { instanceId: 'aim/other' })).toEqual({
      valid: false,
      type: 'CII',
      reason: 'CredentialMismatch',
      message: expect.stringContaining('aim/other'),
      steps: [{ ...STEPS[0], Status: 'Failure' }],
    });
  });

  test.each([
    ['no CII', 'MalformedCII', { cii: undefined }],
    ['a CII signed by another key', 'InvalidCIISignature', { cii: resigned(cii, {}, STRANGER) }],
    [
      'a wrong fingerprint',
      'InvalidCIIFingerprint',
      { cii: resigned(cii, { 'Integrity.Fingerprint.Value': sha256('') }, INSTANCE) },
    ],
    [
      'a CII that gave itself a role',
      'CredentialMismatch',
      { cii: resigned(cii, { 'InstanceAttributes.InstanceClass': 'AIF-CII-ROLE-ROOT-OF-TRUST' }, INSTANCE) },
    ],
    ['no Instance Credential', 'MissingInstanceCredential', { instanceCredential: undefined }],
    ['a PLC in its place', 'MalformedObject', { instanceCredential: plc }],
    [
      'a forged one',
      'InvalidInstanceCredentialSignature',
      { instanceCredential: resigned(icr, {}, STRANGER) },
    ],
    [
      'a self-issued one',
      'UntrustedCredentialIssuer',
      { instanceCredential: samples(edition, { issuer: INSTANCE }).instanceCredential },
    ],
    [
      'an expired one',
      'ExpiredInstanceCredential',
      { instanceCredential: resigned(icr, { Validity: { NotBefore: iso(-HOUR), NotAfter: iso(-60_000) } }) },
    ],
    [
      'one for another ID',
      'CredentialMismatch',
      { instanceCredential: resigned(icr, { 'Subject.InstanceID': STRANGER.id }) },
    ],
    ['no PLC', 'MissingLifecycleCredential', { lifecycleCredential: undefined }],
    [
      'a forged PLC',
      'InvalidLifecycleCredentialSignature',
      { lifecycleCredential: resigned(plc, {}, STRANGER) },
    ],
    ["another's PLC", 'CredentialMismatch', { lifecycleCredential: strangers.lifecycleCredential }],
    [
      'a wrong evidence hash',
      'InvalidEvidenceHash',
      { lifecycleCredential: resigned(plc, { 'Evidence.0.Value': 'YWJk' }) },
    ],
    [
      'evidence that does not decode',
      'MalformedObject',
      { lifecycleCredential: resigned(plc, { 'Evidence.0.Value': 'A' }) },
    ],
    [
      'a Custom evidence hash',
      'UnsupportedAlgorithm',
      { lifecycleCredential: resigned(plc, { 'Evidence.0.HashAlgorithm': 'PTF-ALGO-HASH-CUSTOM' }) },
    ],
    ...['Created', 'Configured', 'Suspended', 'Terminated', 'Destroyed'].map((state) => [
      `the state ${state}`,
      'InvalidLifecycleState',
      { lifecycleCredential: resigned(plc, { LifecycleState: state }) },
    ]),
    ['no proof', 'InvalidProof', { proof: undefined }],
    ['an old proof', 'InvalidProof', { proof: prove({ challenge: 'another nonce' }) }],
    ['a proof for another verifier', 'InvalidProof', { proof: prove({ audience: 'urn:example:other' }) }],
    ['a proof by another key', 'InvalidProof', { proof: prove({}, { ...STRANGER, id: INSTANCE.id }) }],
    ['a proof under another ID', 'InvalidProof', { proof: prove({}, { ...INSTANCE, id: STRANGER.id }) }],
  ])('%s is %s', (_, reason, parts) => {
    expect(reasonOf(judge(parts))).toBe(reason);
  });

  test('the hash of the CII may be base64url, but not Custom', () => {
    const Hash = Buffer.from(sha256(canonicalBytes(cii)), 'hex').toString('base64url');
    expect(reasonOf(judge({ instanceCredential: resigned(icr, { 'CII.Hash': Hash }) }))).toBe('valid');
    const custom = resigned(icr, { 'CII.HashAlgorithm': 'PTF-ALGO-HASH-CUSTOM' });
    expect(verifier().verifyInstanceCredential(custom).reason).toBe('UnsupportedAlgorithm');
  });

  test('a PLC that says Terminated is genuine', () => {
    expect(
      verifier().verifyLifecycleCredential(resigned(plc, { LifecycleState: 'Terminated' })),
    ).toMatchObject({ valid: true, instanceId: INSTANCE.id, state: 'Terminated' });
  });

  test.each([
    [-30_000, undefined, 'valid'],
    [-30_001, undefined, 'CredentialNotYetValid'],
    [HOUR + 30_000, undefined, 'valid'],
    [HOUR + 30_001, undefined, 'ExpiredLifecycleCredential'],
    [-1, 0, 'CredentialNotYetValid'],
    [HOUR, 0, 'valid'],
    [HOUR + 300_000, 300_000, 'valid'],
    [-HOUR - 1, 0, 'TrustAnchorNotYetValid'],
    [48 * HOUR + 1, 0, 'ExpiredTrustAnchor'],
  ])('%i ms after its start, with a skew of %s, a PLC is %s', (after, clockSkewMs, reason) => {
    expect(reasonOf(verifier({ anchors: [anchor], after, clockSkewMs }).verifyLifecycleCredential(plc))).toBe(
      reason,
    );
  });

  test('a slow clock is told both times', () => {
    expect(verifier({ after: -60_000 }).verifyLifecycleCredential(plc).message).toContain(
      `starts at ${iso(0)}, and it is ${iso(-60_000)}`,
    );
  });

  test('a credential may end with its issuer, and no later', () => {
    const trusting = verifier({ anchors: [edited(anchor, { Policies: undefined })] });
    const ending = (offset) =>
      reasonOf(trusting.verifyLifecycleCredential(resigned(plc, { 'Validity.NotAfter': iso(offset) })));
    expect([48 * HOUR, 48 * HOUR + 1].map(ending)).toEqual(['valid', 'CredentialOutlivesIssuer']);
  });

  const under = (Policies) => ({ anchors: [edited(anchor, { Policies })] });
  const [INSTANCES, ALGORITHMS, LIFETIME] = [
    'AllowedInstances',
    'AllowedAlgorithms',
    'MaxCredentialLifetime',
  ].map((name) => `PolicyViolation:${name}`);

  test.each([
    [{}, 'valid', 'valid'],
    [{ AllowedAIMInstances: [] }, INSTANCES, INSTANCES],
    [{ AllowedAIMInstances: [INSTANCE.id] }, 'valid', 'valid'],
    [{ AllowedAIMInstances: ['x', '*'] }, 'valid', 'valid'],
    [{ AllowedAIMInstances: ['aim/', '*100%', 'AIM/*'] }, INSTANCES, INSTANCES],
    [{ AllowedAIMInstances: ['MMC-ASR-*'] }, 'valid', INSTANCES],
    [{ AllowedProcessInstances: [] }, 'valid', INSTANCES],
    [{ AllowedAIMInstances: [], AllowedProcessInstances: ['aim/*'] }, INSTANCES, 'valid'],
    [{ AllowedAlgorithms: [] }, ALGORITHMS, ALGORITHMS],
    [{ AllowedAlgorithms: [P256] }, 'valid', 'valid'],
    [{ AllowedAlgorithms: [ED25519] }, ALGORITHMS, ALGORITHMS],
    [{ AllowedAlgorithms: [P256, 'PTF-ALGO-HASH-SHA512'] }, ALGORITHMS, ALGORITHMS],
    [{ MaxCredentialLifetime: 'PT1H' }, 'valid', 'valid'],
    [{ MaxCredentialLifetime: 'PT59M59.999S' }, LIFETIME, LIFETIME],
  ])('under %j the pipeline gives %s, and a PLC alone %s', (policies, inPipeline, alone) => {
    expect(reasonOf(judge({}, under(policies)))).toBe(inPipeline);
    expect(reasonOf(verifier(under(policies)).verifyLifecycleCredential(plc))).toBe(alone);
  });

  test("AllowedAlgorithms binds the instance's key too", () => {
    const instance = party(INSTANCE.id, ED25519);
    const parts = { ...samples(edition, { instance }), proof: prove({}, instance) };
    expect(
      [[P256, ED25519], [P256]].map((AllowedAlgorithms) =>
        reasonOf(judge(parts, under({ AllowedAlgorithms }))),
      ),
    ).toEqual(['valid', ALGORITHMS]);
  });

  test('AllowedAlgorithms binds an evidence hash that goes unnamed', () => {
    const strict = verifier(under({ AllowedAlgorithms: [P256, 'PTF-ALGO-HASH-SHA512'] }));
    const unnamed = resigned(plc, { 'Evidence.0.HashAlgorithm': undefined });
    const unhashed = resigned(unnamed, { 'Evidence.0.HashValue': undefined });
    expect([unnamed, unhashed].map((json) => reasonOf(strict.verifyLifecycleCredential(json)))).toEqual([
      ALGORITHMS,
      'valid',
    ]);
  });
});
