import { hashMatches } from '../crypto/hash.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import type { LifecycleState } from '../generated/types.js';
import {
  type InstanceCredential,
  type LifecycleCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkAlgorithmsAllowed } from './anchor-policy.js';
import { checkCredential } from './credential.js';
import { checkIdentity } from './identity.js';
import type { Trust } from './trust.js';

/** What an instance shows in order to be trusted, as parsed JSON. */
export interface Presented {
  readonly cii: unknown;
  readonly instanceCredential: unknown;
  readonly lifecycleCredential: unknown;
}

export interface TrustedInstance {
  readonly identity: Identity;
  readonly instanceCredential: InstanceCredential;
  readonly lifecycleCredential: LifecycleCredential;
  readonly revocationChecked: boolean;
}

/**
 * The Verification Pipeline: identity, Instance Credential, then lifecycle. The first failure ends it.
 * All three objects are public, so the caller must still see a fresh signature by `identity`.
 */
export function checkInstance(presented: Presented, trust: Trust, expectedId?: string): TrustedInstance {
  const identity = readIdentity(presented.cii);
  checkIdentity(identity);
  if (expectedId !== undefined) checkAbout('the CII', identity.id, expectedId);

  if (presented.instanceCredential === undefined) {
    throw new TrustError(
      'MissingInstanceCredential',
      `${quote(identity.id)} has no current Instance Credential; enrol it`,
    );
  }
  const instanceCredential = readInstanceCredential(presented.instanceCredential);
  const enrolment = checkCredential(instanceCredential, trust);
  checkBinding(instanceCredential, identity);
  checkAlgorithmsAllowed(enrolment.issuer, [identity.publicKey.algorithm]);

  if (presented.lifecycleCredential === undefined) {
    throw new TrustError(
      'MissingLifecycleCredential',
      `${quote(identity.id)} has no current Process Lifecycle Credential`,
    );
  }
  const lifecycleCredential = readLifecycleCredential(presented.lifecycleCredential);
  checkAbout('the Process Lifecycle Credential', lifecycleCredential.instanceId, identity.id);
  const lifecycle = checkCredential(lifecycleCredential, trust, instanceCredential);
  checkRunning(identity.id, lifecycleCredential.state);

  const revocationChecked = enrolment.revocationChecked && lifecycle.revocationChecked;
  return { identity, instanceCredential, lifecycleCredential, revocationChecked };
}

export function checkRunning(instanceId: string, state: LifecycleState): void {
  if (state !== 'Running')
    throw new TrustError('InvalidLifecycleState', `${quote(instanceId)} is ${state}, not Running`);
}

function checkBinding(credential: InstanceCredential, identity: Identity): void {
  checkAbout('the Instance Credential', credential.instanceId, identity.id);
  const { HashAlgorithm, Hash } = credential.json.CII;
  if (!hashMatches(HashAlgorithm, canonicalBytes(identity.json), Hash)) {
    throw new TrustError(
      'CredentialMismatch',
      'the Instance Credential was issued for another CII; present the very CII that was enrolled',
    );
  }
}

function checkAbout(what: string, actual: string, expected: string): void {
  if (actual !== expected)
    throw new TrustError('CredentialMismatch', `${what} is about ${quote(actual)}, not ${quote(expected)}`);
}
