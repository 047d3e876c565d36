import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isCredentialStatus, isRunKey, isSuccession, isTrustOperationJson } from '../generated/objects.js';
import type { CredentialStatus, Status } from '../generated/types.js';
import { readAnchor, sameTerms } from '../objects/anchor.js';
import { readInstanceCredential, readLifecycleCredential } from '../objects/credential.js';
import { readAttestation } from '../objects/evidence.js';
import { readIdentity } from '../objects/identity.js';
import { type ObjectType, objectType } from '../objects/object-type.js';
import { readPolicy } from '../objects/policy-binding.js';
import { readSecurity } from '../objects/security.js';
import { checkSignature, readSignature } from '../objects/signature.js';
import { checkStatement } from '../objects/statement.js';
import { readTime } from '../objects/times.js';
import { readTrustMessage } from '../objects/trust-message.js';
import { checkSuccession } from './anchor-store.js';
import { type BoutFacts, judgeBout } from './bout.js';
import { checkCredential } from './credential.js';
import { checkAttestation } from './evidence.js';
import {
  type InstanceCredentialFacts,
  instanceCredentialFacts,
  type LifecycleCredentialFacts,
  lifecycleCredentialFacts,
} from './facts.js';
import { checkIdentity } from './identity.js';
import { checkPolicySignature } from './policy.js';
import { checkListSignature, checkStillGood, readListOrChange } from './revocation.js';
import { checkIntegrity, messageFromJson, signatureOf } from './secured-message.js';
import { checkDataHash, checkDataSignature, readSignedData } from './signed-data.js';
import { currentIssuer, messageKey, type Trust } from './trust.js';
import { checkTrustMessage } from './trust-message.js';
import { judge, type Verdict } from './verdict.js';

export type ObjectFacts =
  | InstanceCredentialFacts
  | LifecycleCredentialFacts
  | BoutFacts
  | { type: 'CII'; instanceId: string; fingerprint: string; selfSigned: true }
  | { type: 'TrustAnchor'; anchorId: string; notAfter: string }
  | { type: 'TrustRequest' | 'TrustResponse'; signer: string; messageId: string; status: Status | undefined }
  | { type: 'SecuredMessage'; signer: string }
  | { type: 'SignedData'; signer: string; freshnessChecked: false }
  | { type: 'AttestationEvidence' | 'PolicyBinding' | 'TrustOperation'; signer: string }
  | { type: 'RevocationList'; signer: string; epoch: number; number: number }
  | { type: 'CredentialStatus'; signer: string; credentialId: string; status: CredentialStatus['Status'] }
  | { type: 'Succession'; signer: string; successor: string }
  | { type: 'RunKey'; signer: string; run: string };

/** Judges an object as whatever it claims to be. */
export function judgeObject(value: unknown, trust: Trust): Verdict<ObjectFacts> {
  const type = objectType(value);
  if (type === 'Bout') return judgeBout(value, [], (json) => json, trust, false)[0] as Verdict<BoutFacts>;
  return judge(type, () => CHECKS[type](value, trust));
}

function checkInstanceCredential(value: unknown, trust: Trust): InstanceCredentialFacts {
  const credential = readInstanceCredential(value);
  return instanceCredentialFacts(credential, checkCredential(credential, trust).revocationChecked);
}

function checkLifecycleCredential(value: unknown, trust: Trust): LifecycleCredentialFacts {
  const credential = readLifecycleCredential(value);
  return lifecycleCredentialFacts(credential, checkCredential(credential, trust).revocationChecked);
}

function checkMessage(value: unknown, trust: Trust): ObjectFacts {
  const message = readTrustMessage(value);
  checkTrustMessage(message, trust);
  const status = message.type === 'TrustResponse' ? message.json.Response?.Status : undefined;
  return { type: message.type, signer: message.signature.keyId, messageId: message.id, status };
}

function unsigned(): never {
  throw new TrustError(
    'UnsignedMessage',
    'objects of this type have no signature, so there is nothing to verify',
  );
}

const CHECKS: Record<Exclude<ObjectType, 'Bout'>, (value: unknown, trust: Trust) => ObjectFacts> = {
  InstanceCredential: checkInstanceCredential,
  ProcessLifecycleCredential: checkLifecycleCredential,
  TrustRequest: checkMessage,
  TrustResponse: checkMessage,

  CII(value, trust) {
    const identity = readIdentity(value);
    checkIdentity(identity);
    const { fingerprint } = identity.publicKey;
    const known = trust.issuer(identity.id)?.publicKey ?? trust.senderKey(identity.id);
    if (known && known.fingerprint !== fingerprint) {
      throw new TrustError(
        'SignerMismatch',
        `the key in the CII is not the trusted key for ${quote(identity.id)}`,
      );
    }
    return { type: 'CII', instanceId: identity.id, fingerprint, selfSigned: true };
  },

  TrustAnchor(value, trust) {
    const anchor = readAnchor(value);
    if (!sameTerms(anchor, currentIssuer(trust, anchor.id, 'UntrustedAnchor'))) {
      throw new TrustError(
        'UntrustedAnchor',
        'an anchor is unsigned, and this one differs from the trusted anchor with its ID in key, validity or Policies',
      );
    }
    return { type: 'TrustAnchor', anchorId: anchor.id, notAfter: formatTime(anchor.notAfter) };
  },

  SecuredMessage(value, trust) {
    const message = messageFromJson(value);
    const security = readSecurity(message.security);
    const signer = signatureOf(security).keyId;
    checkIntegrity(security, message.payload, messageKey(trust, signer));
    return { type: 'SecuredMessage', signer };
  },

  Security(value) {
    readSecurity(value);
    throw new TrustError(
      'InvalidMessageHash',
      'a Security object is checked against its payload; give {"Security": …, "Payload": base64url}',
    );
  },

  SignedData(value, trust) {
    const data = readSignedData(value);
    checkDataSignature(data, trust);
    checkDataHash(data);
    return { type: 'SignedData', signer: data.signer, freshnessChecked: false };
  },

  RevocationList(value, trust) {
    const list = readListOrChange(value);
    const signer = checkListSignature(list, trust).id;
    checkStillGood(readTime('ExpiresAt', list.ExpiresAt), trust);
    return { type: 'RevocationList', signer, epoch: list.Epoch, number: list.Number };
  },

  CredentialStatus(value, trust) {
    const status = validate(isCredentialStatus, value, 'MalformedObject', 'the credential status');
    checkStatement(status, currentIssuer(trust, status.KeyID, 'UnknownSigner').publicKey);
    checkStillGood(readTime('ExpiresAt', status.ExpiresAt), trust);
    return {
      type: 'CredentialStatus',
      signer: status.KeyID,
      credentialId: status.CredentialID,
      status: status.Status,
    };
  },

  Succession(value, trust) {
    const succession = validate(isSuccession, value, 'MalformedObject', 'the succession');
    const successor = checkSuccession(succession, currentIssuer(trust, succession.KeyID, 'UnknownSigner'));
    return { type: 'Succession', signer: succession.KeyID, successor: successor.id };
  },

  RunKey(value, trust) {
    const runKey = validate(isRunKey, value, 'MalformedObject', 'the run key');
    checkStatement(runKey, currentIssuer(trust, runKey.KeyID, 'UnknownSigner').publicKey);
    return { type: 'RunKey', signer: runKey.KeyID, run: runKey.Run };
  },

  AttestationEvidence(value, trust) {
    const attestation = readAttestation(value, '');
    const id = attestation.signature?.keyId;
    if (id === undefined)
      throw new TrustError('InvalidEvidenceSignature', 'the Attestation Evidence is not signed');
    checkAttestation(attestation, { id, publicKey: messageKey(trust, id), line: '' }, trust);
    return { type: 'AttestationEvidence', signer: id };
  },

  PolicyBinding: (value, trust) => ({
    type: 'PolicyBinding',
    signer: checkPolicySignature(readPolicy(value), trust).id,
  }),

  TrustOperation(value, trust) {
    const json = validate(isTrustOperationJson, value, 'MalformedObject', 'the Trust Operation');
    const { id, publicKey } = currentIssuer(trust, json.KeyID, 'UnknownSigner');
    checkSignature(readSignature(json, json, id), publicKey, 'InvalidSignature', 'the Trust Operation');
    return { type: 'TrustOperation', signer: id };
  },

  Trace() {
    throw new TrustError(
      'BrokenChain',
      'a Trace record is checked along with its chain; use "ptf audit verify --trace"',
    );
  },

  ProsePolicyBinding: unsigned,
  Profile: unsigned,
  ErrorCode: unsigned,
  ProcessInstance: unsigned,
  DataExchangeMetadata: unsigned,

  Unknown() {
    throw new TrustError(
      'MalformedObject',
      'this is no object that can be verified: a Header such as PTF-PLC-V1.0 is due, in that spelling',
    );
  },
};
