import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import {
  isErrorCodeJson,
  isProcessInstanceJson,
  isProfileJson,
  isProsePolicyBinding,
  isTraceJson,
  isTrustOperationJson,
} from '../generated/objects.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { readAnchor } from './anchor.js';
import { readInstanceCredential, readLifecycleCredential } from './credential.js';
import { readExchange } from './data-terms.js';
import { readAttestation } from './evidence.js';
import { readIdentity } from './identity.js';
import { type JsonInput, readInput } from './input.js';
import { type ObjectType, objectType } from './object-type.js';
import { readPolicy } from './policy-binding.js';
import { readSecurity } from './security.js';
import { readTrustMessage } from './trust-message.js';

const READERS: Partial<Record<ObjectType, (value: unknown) => unknown>> = {
  TrustAnchor: readAnchor,
  CII: readIdentity,
  InstanceCredential: readInstanceCredential,
  ProcessLifecycleCredential: readLifecycleCredential,
  TrustRequest: readTrustMessage,
  TrustResponse: readTrustMessage,
  Security: readSecurity,
  PolicyBinding: readPolicy,
  DataExchangeMetadata: readExchange,
  AttestationEvidence: (value) => readAttestation(value, ''),
  ProsePolicyBinding: (value) =>
    validate(isProsePolicyBinding, value, 'MalformedObject', 'the Policy Binding'),
  Profile: (value) => validate(isProfileJson, value, 'MalformedObject', 'the Profile'),
  TrustOperation: (value) => validate(isTrustOperationJson, value, 'MalformedObject', 'the Trust Operation'),
  Trace: (value) => validate(isTraceJson, value, 'MalformedObject', 'the Trace record'),
  ErrorCode: (value) => validate(isErrorCodeJson, value, 'MalformedObject', 'the Error Code'),
  ProcessInstance: (value) =>
    validate(isProcessInstanceJson, value, 'MalformedObject', 'the Process Instance'),
};

export function hasReader(type: ObjectType): boolean {
  return type in READERS;
}

/** Reads any PTF data type and checks its form. No signature is checked, so nothing in it can be trusted. */
export function parseUnverified(input: JsonInput): {
  readonly type: ObjectType;
  readonly unverified: unknown;
} {
  const unverified = readInput(input, DEFAULT_LIMITS);
  const type = objectType(unverified);
  const read = READERS[type];
  if (!read)
    throw new TrustError('MalformedObject', 'this is no PTF data type: a Header such as PTF-PLC-V1.0 is due');
  read(unverified);
  return { type, unverified };
}
