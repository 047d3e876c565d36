import type { ObjectFacts, Reason, RequestFacts, Verdict } from 'mpai-ptf/verify';

export interface Step {
  readonly claim: string;
  readonly outcome: 'Passed' | 'Failed' | 'Skipped';
  readonly detail?: string;
}

/** What is checked, and the reasons that show that the verifier got this far and no further. */
type Check = readonly [claim: string, ...reasons: Reason[]];

const ANCHOR_TIMES = ['TrustAnchorNotYetValid', 'ExpiredTrustAnchor'] as const;

const FORM: Check = [
  'It has the form of its type',
  'MalformedJSON',
  'DuplicateMember',
  'MalformedObject',
  'MalformedCII',
  'UnsignedMessage',
];
const SIGNED: readonly Check[] = [
  FORM,
  ['Its signer is trusted, and valid now', 'UntrustedCredentialIssuer', 'UnknownSigner', ...ANCHOR_TIMES],
  [
    'Its signature matches its content',
    'InvalidSignature',
    'InvalidMessageSignature',
    'InvalidInstanceCredentialSignature',
    'InvalidLifecycleCredentialSignature',
  ],
];
const DATED: readonly Check[] = [...SIGNED, ['It is fresh', 'StaleMessage', 'StaleRevocationList']];
const HASHED: readonly Check[] = [...SIGNED, ['Any hash in it matches the content', 'InvalidMessageHash']];
const CREDENTIAL: readonly Check[] = [
  ...SIGNED,
  [
    'It is within its validity',
    'CredentialNotYetValid',
    'ExpiredInstanceCredential',
    'ExpiredLifecycleCredential',
  ],
  [
    "It keeps to its issuer's policies",
    'CredentialOutlivesIssuer',
    'PolicyViolation:MaxCredentialLifetime',
    'PolicyViolation:AnchorScope',
    'PolicyViolation:AllowedInstances',
    'PolicyViolation:AllowedAlgorithms',
  ],
];
const REVOCATION: Check = [
  'A current list shows it neither revoked nor superseded',
  'RevokedCredential',
  'SupersededCredential',
  'RevocationUnknown',
  'StaleRevocationList',
];

/**
 * In the verifier's order. It stops at the first refusal, so the checks before that one have passed.
 * test/console/steps.test.js holds each row against the verifier, with every combination of faults.
 */
const CHECKS: Partial<Record<Verdict<ObjectFacts>['type'], readonly Check[]>> = {
  InstanceCredential: [...CREDENTIAL, REVOCATION],
  ProcessLifecycleCredential: [
    ...CREDENTIAL,
    ['Any evidence in it matches its hashes', 'InvalidEvidenceHash'],
    REVOCATION,
  ],
  CII: [
    FORM,
    ['It is signed by its own key, which anyone can do', 'InvalidCIISignature'],
    ['Its fingerprint is that of the key', 'InvalidCIIFingerprint'],
  ],
  TrustAnchor: [
    FORM,
    ['It is one of the trusted anchors, and valid now', 'UntrustedAnchor', ...ANCHOR_TIMES],
  ],
  TrustRequest: DATED,
  TrustResponse: DATED,
  RevocationList: DATED,
  CredentialStatus: DATED,
  SecuredMessage: HASHED,
  SignedData: HASHED,
  Succession: SIGNED,
  RunKey: SIGNED,
  TrustOperation: SIGNED,
  AttestationEvidence: [
    FORM,
    ['A trusted anchor has signed it', 'UnknownSigner', 'InvalidEvidenceSignature', ...ANCHOR_TIMES],
  ],
  Unknown: [FORM],
};

const UNCHECKED: Step = {
  claim: REVOCATION[0],
  outcome: 'Skipped',
  detail: 'There is no revocation list for anchors of your own.',
};

/** Retells a verdict, and decides nothing. After a reason that the table lacks, it calls no step passed. */
export function stepsOf(verdict: Verdict<ObjectFacts | RequestFacts>): Step[] {
  const detail = verdict.valid ? undefined : verdict.message;
  const whole: Step = { claim: 'It passes all checks', outcome: verdict.valid ? 'Passed' : 'Failed', detail };
  const isUnchecked = 'revocationChecked' in verdict && !verdict.revocationChecked;
  if ('steps' in verdict && verdict.steps) {
    const pipeline = verdict.steps.map(
      ({ OperationType, TargetType, Status }): Step => ({
        claim: `${OperationType}: ${TargetType}`,
        outcome: Status === 'Success' ? 'Passed' : 'Failed',
      }),
    );
    return [...pipeline, isUnchecked ? UNCHECKED : whole];
  }
  const checks = CHECKS[verdict.type] ?? [];
  const failed = verdict.valid
    ? checks.length
    : checks.findIndex(([, ...reasons]) => reasons.includes(verdict.reason));
  if (checks.length === 0 || failed === -1) return [whole];
  return checks.map((check, index): Step => {
    const [claim] = check;
    if (index === failed) return { claim, outcome: 'Failed', detail };
    if (check === REVOCATION && isUnchecked) return UNCHECKED;
    return { claim, outcome: index < failed ? 'Passed' : 'Skipped' };
  });
}
