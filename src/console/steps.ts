import type { ObjectFacts, RequestFacts, Verdict } from 'mpai-ptf/verify';

export interface Step {
  readonly claim: string;
  readonly outcome: 'Passed' | 'Failed' | 'Skipped';
  readonly detail?: string;
}

/** What is checked, and the reasons with which that fails. */
type Check = readonly [claim: string, reasons: RegExp];

const FORM: Check = ['It is well formed', /^(Malformed|Duplicate|Limit|Unsupported|Unsigned)/];
const SIGNER: Check = ['Its signer is trusted, and valid now', /^(Untrusted|UnknownSigner)|TrustAnchor/];
const SIGNATURE: Check = ['Its signature matches every byte', /Signature$|^(Algorithm|Signer)Mismatch$/];
const SIGNED = [FORM, SIGNER, SIGNATURE];
const FRESH: Check = ['It is fresh', /^Stale/];
const HASH: Check = ['Its hash matches the content', /^InvalidMessageHash$/];
const REVOCATION: Check = ['It has not been revoked or superseded', /^(Revo|Superseded|StaleRevocationList)/];
const CREDENTIAL: readonly Check[] = [
  ...SIGNED,
  ['It is within its validity', /^CredentialNotYetValid$|^Expired\w+Credential$/],
  ["It keeps to its issuer's policies", /^PolicyViolation|^CredentialOutlivesIssuer$/],
];

/** In the verifier's order. It stops at the first refusal, so the checks before that one have passed. */
const CHECKS: Partial<Record<Verdict<ObjectFacts>['type'], readonly Check[]>> = {
  InstanceCredential: [...CREDENTIAL, REVOCATION],
  ProcessLifecycleCredential: [...CREDENTIAL, ['Its evidence matches its hashes', /Evidence/], REVOCATION],
  CII: [
    FORM,
    ['It is signed by its own key, which anyone can do', /^(InvalidCIISignature|AlgorithmMismatch)$/],
    ['Its fingerprint is that of the key', /Fingerprint$/],
  ],
  TrustAnchor: [FORM, ['It is one of the trusted anchors, and valid now', SIGNER[1]]],
  TrustRequest: [...SIGNED, FRESH],
  TrustResponse: [...SIGNED, FRESH],
  RevocationList: [...SIGNED, FRESH],
  CredentialStatus: [...SIGNED, FRESH],
  SecuredMessage: [...SIGNED, HASH],
  SignedData: [...SIGNED, HASH],
  Succession: SIGNED,
  RunKey: SIGNED,
  PolicyBinding: SIGNED,
  TrustOperation: SIGNED,
  AttestationEvidence: [FORM, ['A trusted signer has signed it, and its items match', /./]],
  Unknown: [FORM],
};

/** Retells a verdict. It decides nothing, and calls no step passed unless the verdict shows that. */
export function stepsOf(verdict: Verdict<ObjectFacts | RequestFacts>): Step[] {
  const detail = verdict.valid ? undefined : verdict.message;
  const whole: Step = { claim: 'It passes all checks', outcome: detail ? 'Failed' : 'Passed', detail };
  if ('steps' in verdict && verdict.steps) {
    const pipeline = verdict.steps.map(
      ({ OperationType, TargetType, Status }): Step => ({
        claim: `${OperationType}: ${TargetType}`,
        outcome: Status === 'Success' ? 'Passed' : 'Failed',
      }),
    );
    return [...pipeline, whole];
  }
  const checks = CHECKS[verdict.type] ?? [];
  const failed = verdict.valid
    ? checks.length
    : checks.findIndex(([, reasons]) => reasons.test(verdict.reason));
  if (checks.length === 0 || failed === -1) return [whole];
  const isBlind = 'revocationChecked' in verdict && !verdict.revocationChecked;
  return checks.map((check, index): Step => {
    const [claim] = check;
    if (index === failed) return { claim, outcome: 'Failed', detail };
    if (check === REVOCATION && isBlind)
      return { claim, outcome: 'Skipped', detail: 'There is no revocation list for anchors of your own.' };
    return { claim, outcome: index < failed ? 'Passed' : 'Skipped' };
  });
}
