import { fromHexOrBase64, toHex } from '../encoding/bytes.js';
import { type Duration, parseDuration } from '../encoding/duration.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError, within } from '../errors.js';
import { isEvidenceType, isProfileJson, isProsePolicyBinding } from '../generated/objects.js';
import type { AlgorithmLists, ProfileJson, RequiredAttributes } from '../generated/types.js';
import { QUOTE } from './evidence.js';
import { objectType } from './object-type.js';

/** What one Profile, or one prose-edition Policy Binding, demands of an instance. */
export interface Demands {
  readonly id: string;
  /** Verification and policy profiles are meant to be named by a policy; the others apply to everyone. */
  readonly named: boolean;
  readonly roles?: readonly string[];
  /** Roles that this deployment has beyond the taxonomy. */
  readonly declaredRoles?: readonly string[];
  readonly anchors?: readonly string[];
  readonly algorithms?: AlgorithmLists;
  readonly attributes?: RequiredAttributes;
  readonly minimumValidity?: Duration;
  readonly evidence?: EvidenceDemands;
  readonly supportedEvidence?: readonly string[];
  readonly greatestEvidenceAge?: Duration;
  /** The IDs of policies that must be bound to the instance. */
  readonly policies?: readonly string[];
}

interface EvidenceDemands {
  /** The approved hashes of each required type, in upper-case hex. With none, any will do. */
  readonly approved: ReadonlyMap<string, readonly string[]>;
  readonly attestationKeys: readonly string[];
  /** As PEM. */
  readonly attestationRoots: readonly string[];
}

/** What the pipeline always checks, in the words that profiles use for it. */
const ALWAYS =
  /^(CII|InstanceCredential|ProcessLifecycleCredential|identity|credentials?|lifecycle|signature|hash|validity|evidence|policy)$/i;

/** The standard leaves most members free text. Whatever is not understood is refused, never skipped. */
export function readDemands(value: unknown): Demands {
  if (objectType(value) === 'Profile')
    return readProfile(validate(isProfileJson, value, 'InvalidVerificationProfile', 'the Profile'));
  const json = validate(isProsePolicyBinding, value, 'InvalidPolicyBinding', 'the Policy Binding');
  return {
    id: json.PolicyBindingID ?? '',
    named: false,
    anchors: json.RequiredTrustAnchors,
    algorithms: json.RequiredAlgorithms,
    attributes: json.RequiredAttributes,
    minimumValidity: duration('MinimumCredentialValidity', json.MinimumCredentialValidity),
    evidence: readEvidenceDemands(json.RequiredEvidence),
  };
}

function readProfile(json: ProfileJson): Demands {
  const {
    DeploymentProfile: deployment,
    CapabilityProfile: capability,
    VerificationProfile: verification,
    PolicyProfile: policy,
  } = json;
  const checks = [
    deployment?.RequiredIdentities,
    deployment?.RequiredCredentials,
    verification?.RequiredChecks,
  ].flatMap((list) => list ?? []);
  return {
    id: json.ProfileID,
    named: !deployment && !capability,
    roles: checks
      .filter((check) => !ALWAYS.test(check))
      .map((check) => /^Role=(\S+)$/.exec(check)?.[1] ?? notUnderstood(check, 'Role=<role>')),
    declaredRoles: capability?.SupportedComponents,
    anchors: policy?.RequiredTrustAnchors,
    algorithms: (deployment ?? policy)?.RequiredAlgorithms ?? capability?.SupportedAlgorithms,
    attributes: policy?.RequiredAttributes,
    evidence: readEvidenceDemands(
      (deployment ?? policy)?.RequiredEvidence ?? verification?.RequiredEvidenceValidation,
    ),
    supportedEvidence: capability?.SupportedEvidence,
    greatestEvidenceAge: duration(
      'the freshness of evidence',
      deployment?.FreshnessRequirements ?? verification?.FreshnessChecks,
    ),
    policies: (deployment ?? policy)?.RequiredPolicies ?? verification?.RequiredPolicyEvaluation,
  };
}

function readEvidenceDemands(entries: readonly string[] = []): EvidenceDemands {
  const demands = {
    approved: new Map<string, string[]>(),
    attestationKeys: [] as string[],
    attestationRoots: [] as string[],
  };
  for (const entry of entries) {
    const [, name = '', text] = /^([^=]*)(?:=(.*))?$/s.exec(entry) ?? [];
    const bytes = text ? fromHexOrBase64(text) : undefined;
    const hashes = bytes ? [toHex(bytes)] : [];
    if (isEvidenceType(name) && (bytes || text === undefined))
      demands.approved.set(name, [...(demands.approved.get(name) ?? []), ...hashes]);
    else if (name === 'AttestationKey' && bytes) demands.attestationKeys.push(...hashes);
    else if (name === 'AttestationRoot' && text?.includes('-----BEGIN CERTIFICATE-----'))
      demands.attestationRoots.push(text);
    else
      notUnderstood(
        entry,
        '<evidence type>, <evidence type>=<hash>, AttestationKey=<hash> or AttestationRoot=<PEM>',
      );
  }
  const namesTpm = demands.attestationKeys.length + demands.attestationRoots.length > 0;
  if (namesTpm && !demands.approved.has(QUOTE)) {
    throw new TrustError(
      'InvalidVerificationProfile',
      `an AttestationKey or AttestationRoot alone demands no quote; add ${QUOTE}`,
    );
  }
  return demands;
}

function duration(what: string, text: string | undefined): Duration | undefined {
  return text === undefined ? undefined : within(what, () => parseDuration(text));
}

function notUnderstood(entry: string, forms: string): never {
  throw new TrustError(
    'InvalidVerificationProfile',
    `the demand ${quote(entry)} is not understood; write ${forms}`,
  );
}
