import type { PublicKey } from '../crypto/public-key.js';
import { formatTime } from '../encoding/time.js';
import type { Evidence, InstanceType, LifecycleState, Step, TrustMessageJson } from '../generated/types.js';
import type { Credential, InstanceCredential, LifecycleCredential } from '../objects/credential.js';
import type { TrustedInstance } from './pipeline.js';
import { anchorOf } from './trust.js';

// What an accepting verdict states. Times are RFC 3339, in UTC.

interface CredentialFacts {
  credentialId: string | undefined;
  instanceId: string;
  /** The ID of the key that signed it. */
  issuer: string;
  notBefore: string;
  notAfter: string;
  /** False if the caller chose to skip the check, or the issuer's list is not known. */
  revocationChecked: boolean;
}

export interface InstanceCredentialFacts extends CredentialFacts {
  type: 'InstanceCredential';
  instanceType: InstanceType;
  specification: string | undefined;
}

export interface LifecycleCredentialFacts extends CredentialFacts {
  type: 'ProcessLifecycleCredential';
  /** A genuine credential may well say Terminated. */
  state: LifecycleState;
  evidence: readonly Evidence[];
}

export interface InstanceFacts {
  type: 'CII';
  instanceId: string;
  instanceType: InstanceType;
  specification: string | undefined;
  state: LifecycleState;
  roles: readonly string[];
  evidence: readonly Evidence[];
  /** The ID of the key that signed the Instance Credential. */
  issuer: string;
  /** The anchor that stands behind it: the issuer itself, unless that is an intermediate. */
  anchor: string;
  /** When the earlier of the two credentials ends. Verify again by then. */
  notAfter: string;
  revocationChecked: boolean;
}

/** `publicKey` verifies the instance's further messages. */
export type ProvenInstanceFacts = InstanceFacts & { publicKey: PublicKey; steps: readonly Step[] };

/** `request` is what the sender asks for. It is permitted only if you gave it as the operation. */
export type RequestFacts = ProvenInstanceFacts & {
  messageId: string;
  request: NonNullable<TrustMessageJson['Request']>;
};

function credentialFacts(credential: Credential, revocationChecked: boolean): CredentialFacts {
  return {
    credentialId: credential.id,
    instanceId: credential.instanceId,
    issuer: credential.signature.keyId,
    notBefore: formatTime(credential.notBefore),
    notAfter: formatTime(credential.notAfter),
    revocationChecked,
  };
}

export function instanceCredentialFacts(
  credential: InstanceCredential,
  revocationChecked: boolean,
): InstanceCredentialFacts {
  const { type, instanceType, specification } = credential;
  return { type, instanceType, specification, ...credentialFacts(credential, revocationChecked) };
}

export function lifecycleCredentialFacts(
  credential: LifecycleCredential,
  revocationChecked: boolean,
): LifecycleCredentialFacts {
  const { type, state } = credential;
  const evidence = Object.freeze(credential.evidence.map((item) => Object.freeze(item)));
  return { type, state, ...credentialFacts(credential, revocationChecked), evidence };
}

export function instanceFacts({
  identity,
  instanceCredential,
  lifecycleCredential,
  issuer,
  revocationChecked,
}: TrustedInstance): InstanceFacts {
  return {
    type: 'CII',
    instanceId: identity.id,
    instanceType: instanceCredential.instanceType,
    specification: instanceCredential.specification,
    state: lifecycleCredential.state,
    roles: identity.roles,
    evidence: lifecycleCredential.evidence,
    issuer: issuer.id,
    anchor: anchorOf(issuer).id,
    notAfter: formatTime(Math.min(instanceCredential.notAfter, lifecycleCredential.notAfter)),
    revocationChecked,
  };
}
