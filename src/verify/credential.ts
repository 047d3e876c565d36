import { hashes } from '../crypto/algorithms.js';
import { type Credential, checkEvidence, evidenceHashes, type Subject } from '../objects/credential.js';
import { checkSignature } from '../objects/signature.js';
import {
  checkAlgorithmsAllowed,
  checkLifetimeAllowed,
  checkSubjectAllowed,
  checkWithinIssuer,
} from './anchor-policy.js';
import {
  checkAnchorValidity,
  checkValidity,
  currentIssuer,
  type Issuer,
  type Moment,
  type Revocable,
  type Trust,
} from './trust.js';

const KINDS = {
  InstanceCredential: {
    name: 'the Instance Credential',
    forged: 'InvalidInstanceCredentialSignature',
    expired: 'ExpiredInstanceCredential',
  },
  ProcessLifecycleCredential: {
    name: 'the Process Lifecycle Credential',
    forged: 'InvalidLifecycleCredentialSignature',
    expired: 'ExpiredLifecycleCredential',
  },
} as const;

export interface CheckedCredential {
  readonly issuer: Issuer;
  readonly revocationChecked: boolean;
}

/** Refuses a credential unless it is genuine, current, within its issuer's Policies and not withdrawn. */
export function checkCredential(
  credential: Credential,
  trust: Trust,
  subject: Subject = credential,
): CheckedCredential {
  const { name, forged } = KINDS[credential.type];
  const issuer = currentIssuer(trust, credential.signature.keyId, 'UntrustedCredentialIssuer');
  checkSignature(credential.signature, issuer.publicKey, forged, name);
  checkCredentialValidity(credential, trust);
  checkWithinIssuer(issuer, credential);
  checkLifetimeAllowed(issuer, credential);
  checkSubjectAllowed(issuer, subject);
  if (credential.type === 'InstanceCredential') {
    checkAlgorithmsAllowed(issuer, [hashes.supported(credential.json.CII.HashAlgorithm)]);
  } else {
    checkAlgorithmsAllowed(issuer, evidenceHashes(credential.evidence));
    checkEvidence(credential.evidence);
  }
  return { issuer, revocationChecked: trust.checkRevocation(credential) };
}

/**
 * For a credential that has passed `checkCredential` under this issuer: the checks that time or a
 * revocation can turn. The others depend on nothing but the two.
 */
export function recheckCredential(credential: Revocable, issuer: Issuer, trust: Trust): void {
  checkAnchorValidity(issuer, trust);
  checkCredentialValidity(credential, trust);
  trust.checkRevocation(credential);
}

export function checkCredentialValidity(
  credential: Pick<Credential, 'type' | 'notBefore' | 'notAfter'>,
  moment: Moment,
): void {
  const { name, expired } = KINDS[credential.type];
  checkValidity(credential, moment, 'CredentialNotYetValid', expired, () => name);
}
