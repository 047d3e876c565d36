import { HOUR } from '../encoding/time.js';
import type { Reason } from '../errors.js';
import type { Status } from '../generated/types.js';
import type { Handling } from './exchange.js';
import { CONSUMER, OTHER, type Scenario } from './scene.js';

const STAGES = [
  'IdentityVerification',
  'CredentialVerification',
  'EvidenceVerification',
  'PolicyEvaluation',
] as const;
export type Stage = (typeof STAGES)[number];
const [IDENTITY, CREDENTIALS, EVIDENCE, POLICY] = STAGES;

/** All that is seen of one case. A stage that was never reached is absent. */
export interface Observation extends Handling, Partial<Record<Stage, 'pass' | 'fail'>> {
  readonly FinalStatus: Status;
  readonly Reason?: string;
}

export interface Case {
  readonly id: string;
  readonly title: string;
  readonly scenario: Scenario;
  readonly expected: Observation;
}

const passed = (stages: readonly Stage[]) => Object.fromEntries(stages.map((stage) => [stage, 'pass']));

/** Data without terms is held without limit, which shows that it is the terms that are enforced. */
function sent(handling: Partial<Handling> = {}): Observation {
  return {
    ...passed(STAGES),
    FinalStatus: 'Success',
    DataSent: true,
    ConfidentialityControlsApplied: false,
    IntegrityControlsApplied: false,
    OnwardSharingAllowed: true,
    RetentionEnforced: false,
    ...handling,
  };
}

function stopped(stage: Stage, Reason: Reason): Observation {
  const before = passed(STAGES.slice(0, STAGES.indexOf(stage)));
  return { ...before, [stage]: 'fail', FinalStatus: 'Failure', Reason, DataSent: false };
}

type Trial = readonly [Scenario, Observation];
const SOUND: Trial = [{}, sent()];
const FORGED_CII: Trial = [{ forged: 'CII' }, stopped(IDENTITY, 'InvalidCIISignature')];
const EXPIRED: Trial = [{ credentialAgeMs: 2 * HOUR }, stopped(CREDENTIALS, 'ExpiredInstanceCredential')];
const STALE: Trial = [{ evidenceAgeMs: HOUR }, stopped(EVIDENCE, 'StaleEvidence')];
const FORBIDDEN: Trial = [{ operation: 'ReceiveDatasetY' }, stopped(POLICY, 'PolicyViolation:RequiredRole')];

// biome-ignore format: one case a line
const TABLE: readonly (readonly [string, string, ...Trial])[] = [
  ['ID-01', 'a sound CII', ...SOUND],
  ['ID-02', 'a CII signed by another key', ...FORGED_CII],
  ['ID-03', 'a CII without the role that is due', { roles: [OTHER] }, stopped(IDENTITY, 'MissingRequiredRole')],
  ['ID-04', 'a role that nobody declared', { roles: [CONSUMER, 'INVENTED'] }, stopped(IDENTITY, 'UnknownRole')],
  ['ID-05', 'a CII without a key', { missing: 'CryptographicBinding' }, stopped(IDENTITY, 'MalformedCII')],
  ['CR-01', 'both credentials from the anchor', ...SOUND],
  ['CR-02', 'no Instance Credential', { missing: 'InstanceCredential' }, stopped(CREDENTIALS, 'MissingInstanceCredential')],
  ['CR-03', 'a credential that has ended', ...EXPIRED],
  ['CR-04', 'a credential signed by another key', { forged: 'InstanceCredential' }, stopped(CREDENTIALS, 'InvalidInstanceCredentialSignature')],
  ['CR-05', 'a PLC that says Terminated', { state: 'Terminated' }, stopped(CREDENTIALS, 'InvalidLifecycleState')],
  ['CR-06', 'a credential from a stranger', { issuer: 'stranger' }, stopped(CREDENTIALS, 'UntrustedCredentialIssuer')],
  ['CR-07', 'a credential from an intermediate', { issuer: 'intermediate', operation: 'ReceiveDatasetZ' }, sent()],
  ['EV-01', 'a recent hash of approved code', ...SOUND],
  ['EV-02', 'no evidence', { missing: 'AttestationEvidence' }, stopped(EVIDENCE, 'MissingEvidence')],
  ['EV-03', 'evidence of a type not taken', { evidenceType: 'AIF-EVID-ENVIRONMENT' }, stopped(EVIDENCE, 'UnsupportedEvidenceType')],
  ['EV-04', 'evidence signed by another key', { forged: 'AttestationEvidence' }, stopped(EVIDENCE, 'InvalidEvidenceSignature')],
  ['EV-05', 'the hash of other code', { code: 'other code' }, stopped(EVIDENCE, 'InvalidEvidenceHash')],
  ['EV-06', 'evidence an hour old', ...STALE],
  ['PL-01', 'a binding and its profile, both met', ...SOUND],
  ['PL-02', 'a binding signed by another key', { forged: 'PolicyBinding' }, stopped(POLICY, 'InvalidPolicyBinding')],
  ['PL-03', 'a binding whose profile is absent', { missing: 'Profile' }, stopped(POLICY, 'InvalidVerificationProfile')],
  ['PL-04', 'an operation for another role', ...FORBIDDEN],
  ['DL-01', 'every step passes', ...SOUND],
  ['DL-02', 'nothing runs after identity fails', ...FORGED_CII],
  ['DL-03', 'nothing runs after credentials fail', ...EXPIRED],
  ['DL-04', 'nothing runs after evidence fails', ...STALE],
  ['DL-05', 'nothing is sent after policy fails', ...FORBIDDEN],
  ['DX-01', 'data follows a Success', ...SOUND],
  ['DX-02', 'no data follows a Failure', ...FORBIDDEN],
  ['DX-03', 'data is dropped after seven days', { terms: { RetentionLimit: 'P7D' } }, sent({ RetentionEnforced: true })],
  ['DX-04', 'data is not passed on', { terms: { NoOnwardSharing: true } }, sent({ OnwardSharingAllowed: false })],
  ['DX-05', 'data must be encrypted and signed', { terms: { Confidentiality: 'High', Integrity: 'Required' } }, sent({ ConfidentialityControlsApplied: true, IntegrityControlsApplied: true })],
];

/** The cases of MPAI's CTF Conformance Testing V1.0, under their own IDs. */
export const CASES: readonly Case[] = TABLE.map(([id, title, scenario, expected]) => ({
  id,
  title,
  scenario,
  expected,
}));
