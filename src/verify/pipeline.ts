import type { PublicKey } from '../crypto/public-key.js';
import { quote, TrustError } from '../errors.js';
import type { LifecycleState, Step } from '../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../objects/credential.js';
import { readAttestation } from '../objects/evidence.js';
import { readIdentity } from '../objects/identity.js';
import { checkEnrolment, readChain } from './chain.js';
import { checkCredential } from './credential.js';
import { type Credentialed, checkRoles } from './demands.js';
import { checkEvidenceShown } from './evidence.js';
import { checkAbout, checkIdentity } from './identity.js';
import { checkPolicy, PolicySet, type Question } from './policy.js';
import type { Trust } from './trust.js';

/** What an instance shows in order to be trusted, as parsed JSON, under the names of MPAI's Presentation. */
export interface Presented {
  readonly CII?: unknown;
  readonly InstanceCredential?: unknown;
  readonly ProcessLifecycleCredential?: unknown;
  readonly AttestationEvidence?: unknown;
  readonly CredentialChain?: readonly { CII: unknown; InstanceCredential: unknown }[];
}

export interface Expectations extends Question {
  readonly instanceId?: string;
  readonly policies?: PolicySet;
  /** What a TPM quote by the holder of this key must have been made for. */
  readonly nonce?: (key: PublicKey) => Uint8Array | undefined;
  /** For setting up a channel to a party that is paused. */
  readonly maySuspend?: boolean;
  /** Receives each step that is run, the failing one included. */
  readonly steps?: Step[];
}

export interface TrustedInstance extends Credentialed {
  readonly revocationChecked: boolean;
}

const NO_POLICIES = new PolicySet();

/**
 * The Verification Pipeline: identity, credentials, evidence, policy. The first failure ends it.
 * All that is presented is public, so the caller must still see a fresh signature by `identity`.
 */
export function checkInstance(
  presented: Presented,
  trust: Trust,
  expected: Expectations = {},
): TrustedInstance {
  const { instanceId, policies = NO_POLICIES, nonce, steps = [] } = expected;
  const step = <T>(
    OperationType: Step['OperationType'],
    TargetType: Step['TargetType'],
    check: () => T,
  ): T => {
    const record: Step = { OperationType, TargetType, Status: 'Failure' };
    steps.push(record);
    const result = check();
    record.Status = 'Success';
    return result;
  };
  // The credential says which policies apply, and their profiles may demand roles of the identity.
  const claimed = attempt(() => readInstanceCredential(presented.InstanceCredential));
  const applicable = policies.select(claimed, expected);

  const identity = step('VerifySignature', 'CII', () => {
    const read = readIdentity(presented.CII);
    checkIdentity(read);
    if (instanceId !== undefined) checkAbout('the CII', read.id, instanceId);
    checkRoles(read, applicable.demands);
    return read;
  });

  const { instanceCredential, issuer, ...enrolment } = step(
    'ValidateCredential',
    'InstanceCredential',
    () => {
      if (presented.InstanceCredential === undefined) {
        throw new TrustError(
          'MissingInstanceCredential',
          `${quote(identity.id)} has no current Instance Credential; enrol it`,
        );
      }
      const credential = claimed ?? readInstanceCredential(presented.InstanceCredential);
      return {
        instanceCredential: credential,
        ...checkEnrolment({ identity, credential }, readChain(presented.CredentialChain, trust), trust),
      };
    },
  );

  const { lifecycleCredential, ...lifecycle } = step(
    'ValidateCredential',
    'ProcessLifecycleCredential',
    () => {
      if (presented.ProcessLifecycleCredential === undefined) {
        throw new TrustError(
          'MissingLifecycleCredential',
          `${quote(identity.id)} has no current Process Lifecycle Credential`,
        );
      }
      const credential = readLifecycleCredential(presented.ProcessLifecycleCredential);
      checkAbout('the Process Lifecycle Credential', credential.instanceId, identity.id);
      const checked = checkCredential(credential, trust, instanceCredential);
      if (checked.issuer.line !== issuer.line) {
        throw new TrustError(
          'CredentialMismatch',
          'the two credentials come from anchors that are not known to belong to one authority',
        );
      }
      if (!(expected.maySuspend && credential.state === 'Suspended'))
        checkRunning(identity.id, credential.state);
      return { lifecycleCredential: credential, ...checked };
    },
  );

  step('ValidateEvidence', 'AttestationEvidence', () => {
    const shown = presented.AttestationEvidence;
    const attestation = shown === undefined ? undefined : readAttestation(shown, identity.id);
    const subject = { id: identity.id, publicKey: identity.publicKey, line: issuer.line };
    checkEvidenceShown(
      subject,
      { attestation, vouched: lifecycleCredential.evidence, nonce: nonce?.(identity.publicKey) },
      applicable.demands,
      trust,
    );
  });

  const instance = { identity, instanceCredential, lifecycleCredential, issuer };
  step('EvaluatePolicy', 'PolicyBinding', () => checkPolicy(instance, applicable, expected, trust));
  return { ...instance, revocationChecked: enrolment.revocationChecked && lifecycle.revocationChecked };
}

export function checkRunning(instanceId: string, state: LifecycleState): void {
  if (state !== 'Running')
    throw new TrustError('InvalidLifecycleState', `${quote(instanceId)} is ${state}, not Running`);
}

/** What cannot be read is refused later, in its own step. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
