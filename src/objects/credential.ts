import { hashes, SHA256 } from '../crypto/algorithms.js';
import { hashMatches, sha256Hex } from '../crypto/hash.js';
import { randomId } from '../crypto/random.js';
import { fromBase64url, toBase64url } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isInstanceCredentialJson, isLifecycleCredentialJson } from '../generated/objects.js';
import type {
  Edition,
  Evidence,
  EvidenceType,
  IdentityJson,
  InstanceCredentialJson,
  InstanceType,
  LifecycleCredentialJson,
  LifecycleState,
} from '../generated/types.js';
import { readIdentity } from './identity.js';
import {
  readSignature,
  type Signatory,
  type Signature,
  signNow,
  type Unsigned,
  unsigned,
} from './signature.js';
import { checkOptionalTime, readValidity, type Validity, writeTime, writeValidity } from './times.js';

/** Whom a credential is about. A PLC alone tells only the ID. */
export interface Subject {
  readonly instanceId: string;
  readonly instanceType?: InstanceType;
  readonly specification?: string;
}

interface CredentialParts extends Validity, Subject {
  readonly id: string | undefined;
  /** Its validity may start earlier, for the sake of slow clocks. */
  readonly issuedAt: number | undefined;
  readonly signature: Signature;
}

export interface InstanceCredential extends CredentialParts {
  readonly type: 'InstanceCredential';
  readonly instanceType: InstanceType;
  readonly json: InstanceCredentialJson;
}

export interface LifecycleCredential extends CredentialParts {
  readonly type: 'ProcessLifecycleCredential';
  readonly state: LifecycleState;
  readonly evidence: readonly Evidence[];
  readonly json: LifecycleCredentialJson;
}

export type Credential = InstanceCredential | LifecycleCredential;

export function readInstanceCredential(value: unknown): InstanceCredential {
  const json = validate(isInstanceCredentialJson, value, 'MalformedObject', 'the Instance Credential');
  return {
    type: 'InstanceCredential',
    id: json.InstanceCredentialID,
    issuedAt: checkOptionalTime('InstanceCredentialTime', json.InstanceCredentialTime),
    instanceId: json.Subject.InstanceID,
    instanceType: json.Subject.InstanceType,
    specification: json.Subject.Specification,
    ...readValidity(json.Validity),
    signature: readSignature(json, json, json.Issuer.KeyID),
    json,
  };
}

export function readLifecycleCredential(value: unknown): LifecycleCredential {
  const json = validate(
    isLifecycleCredentialJson,
    value,
    'MalformedObject',
    'the Process Lifecycle Credential',
  );
  return {
    type: 'ProcessLifecycleCredential',
    id: json.ProcessLifecycleCredentialID,
    issuedAt: checkOptionalTime('ProcessLifecycleCredentialTime', json.ProcessLifecycleCredentialTime),
    instanceId: json.ProcessInstanceID,
    state: json.LifecycleState,
    evidence: json.Evidence ?? [],
    ...readValidity(json.Validity),
    signature: readSignature(json, json, json.Issuer.KeyID),
    json,
  };
}

/** What the issuer decides about any credential. */
export interface Issuance extends Validity {
  readonly id: string;
  readonly issuer: Signatory;
  readonly issuerName: string;
  readonly now: number;
  readonly edition: Edition;
}

export function signInstanceCredential(
  issuance: Issuance,
  { instanceId, instanceType, specification }: Subject & { readonly instanceType: InstanceType },
  cii: IdentityJson,
  scope?: string,
): InstanceCredentialJson {
  const credential = unsignedCredential(
    issuance,
    {
      Header: 'PTF-ICR-V1.0',
      InstanceCredentialID: issuance.id,
      InstanceCredentialTime: writeTime(issuance.now, 'issued'),
      Subject: {
        InstanceType: instanceType,
        InstanceID: instanceId,
        ...(specification && { Specification: specification }),
      },
      CII: { HashAlgorithm: SHA256, Hash: sha256Hex(canonicalBytes(cii)) },
    },
    scope,
  );
  return signNow(credential, issuance.issuer.signer);
}

/** The `Validity.Scope` of an intermediate issuer. MPAI's software knows only the form without patterns. */
export function issuerScope(patterns: readonly string[]): string {
  if (patterns.length === 0 || patterns.some((pattern) => !/^\S+$/.test(pattern)))
    throw new TypeError('give one or more ID patterns, without spaces');
  return patterns.includes('*') ? 'Issuer' : ['Issuer', ...patterns].join(' ');
}

interface DelegatedFields extends Validity {
  readonly cii: unknown;
  readonly instanceType: InstanceType;
  readonly specification?: string;
  /** Makes the subject an intermediate in its turn, for these ID patterns. */
  readonly issuerFor?: readonly string[];
  readonly edition?: Edition;
}

/** An Instance Credential by an intermediate issuer. Verifiers refuse one that grants more than the issuer holds. */
export function createInstanceCredential(issuer: Signatory, fields: DelegatedFields): InstanceCredentialJson {
  const { notBefore, notAfter, instanceType, specification, issuerFor, edition = 'prose' } = fields;
  const { id: instanceId, json } = readIdentity(fields.cii);
  const issuance = {
    id: randomId(),
    issuer,
    issuerName: issuer.id,
    now: notBefore,
    notBefore,
    notAfter,
    edition,
  };
  return signInstanceCredential(
    issuance,
    { instanceId, instanceType, specification },
    json,
    issuerFor && issuerScope(issuerFor),
  );
}

export function signLifecycleCredential(
  ...terms: Parameters<typeof unsignedLifecycleCredential>
): LifecycleCredentialJson {
  return signNow(unsignedLifecycleCredential(...terms), terms[0].issuer.signer);
}

export function unsignedLifecycleCredential(
  issuance: Issuance,
  instanceId: string,
  state: LifecycleState,
  evidence: readonly Evidence[] = [],
): Unsigned<LifecycleCredentialJson> {
  checkEvidence(evidence);
  return unsignedCredential(issuance, {
    Header: 'PTF-PLC-V1.0',
    ProcessLifecycleCredentialID: issuance.id,
    ProcessLifecycleCredentialTime: writeTime(issuance.now, 'issued'),
    ProcessInstanceID: instanceId,
    LifecycleState: state,
    ...(evidence.length > 0 && { Evidence: [...evidence] }),
  });
}

type IssuerMembers = Pick<LifecycleCredentialJson, 'Issuer' | 'Validity' | 'KeyID' | 'Signature'>;

function unsignedCredential<const Claims extends object>(
  issuance: Issuance,
  claims: Claims,
  scope?: string,
): Unsigned<Claims & IssuerMembers> {
  const { issuer, issuerName, edition } = issuance;
  const json = {
    ...claims,
    Issuer: { Name: issuerName, KeyID: issuer.id },
    Validity: { ...writeValidity(issuance, formatTime), ...(scope && { Scope: scope }) },
  };
  return unsigned(json, json, issuer, edition);
}

/** An Evidence item for a PLC, with the hash of its payload. */
export function createEvidence(type: EvidenceType, payload: Uint8Array): Evidence {
  return { Type: type, Value: toBase64url(payload), HashAlgorithm: SHA256, HashValue: sha256Hex(payload) };
}

/** The hash algorithms that the evidence names or relies on. */
export function evidenceHashes(evidence: readonly Evidence[]): string[] {
  return evidence
    .filter((item) => item.HashAlgorithm !== undefined || item.HashValue !== undefined)
    .map((item) => item.HashAlgorithm ?? SHA256);
}

/** Each stated hash must be that of the decoded Value. SHA-256 is assumed where no algorithm is named. */
export function checkEvidence(evidence: readonly Evidence[]): void {
  evidence.forEach(({ Value, HashAlgorithm = SHA256, HashValue }, index) => {
    const payload = fromBase64url(Value);
    if (!payload)
      throw new TrustError('MalformedObject', `Evidence.${index}.Value is not unpadded base64url`);
    const algorithm = hashes.supported(HashAlgorithm);
    if (HashValue !== undefined && !hashMatches(algorithm, payload, HashValue)) {
      throw new TrustError(
        'InvalidEvidenceHash',
        `Evidence.${index}.HashValue is not the ${algorithm} of its decoded Value`,
      );
    }
  });
}
