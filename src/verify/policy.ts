import { addDuration } from '../encoding/duration.js';
import { quote, TrustError } from '../errors.js';
import { isRole } from '../generated/objects.js';
import type { InstanceCredential, LifecycleCredential } from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import { objectType } from '../objects/object-type.js';
import { type Policy, readPolicy } from '../objects/policy-binding.js';
import { type Demands, readDemands } from '../objects/profile.js';
import { checkSignature } from '../objects/signature.js';
import { checkSubjectAllowed, matches } from './anchor-policy.js';
import { anchorOf, currentIssuer, type Issuer, type Trust } from './trust.js';

/** What is asked about an instance. Without an operation, only whether it can be trusted at all. */
export interface Question {
  readonly operation?: string;
  readonly requester?: string;
}

/** The policies and demands that bear on one instance and one question. */
export interface Applicable {
  readonly policies: readonly Policy[];
  readonly demands: readonly Demands[];
  readonly missingProfile: string | undefined;
}

/** Profiles and Policy Bindings of both shapes, read once. */
export class PolicySet {
  readonly policies: readonly Policy[];
  /** The demands on every instance. */
  readonly general: readonly Demands[];
  readonly #byId: ReadonlyMap<string, Demands>;

  /** `unnamed` says what becomes of a verification or policy profile that no policy names. */
  constructor(documents: readonly unknown[] = [], unnamed: 'apply' | 'ignore' = 'apply') {
    const isPolicy = (document: unknown): boolean => objectType(document) === 'PolicyBinding';
    const demands = documents.filter((document) => !isPolicy(document)).map(readDemands);
    this.policies = documents.filter(isPolicy).map(readPolicy);
    const named = new Set(this.policies.flatMap((policy) => policy.values('Profile')));
    this.general = demands.filter(
      (demand) => !demand.named || (unnamed === 'apply' && !named.has(demand.id)),
    );
    this.#byId = new Map(demands.map((demand) => [demand.id, demand]));
    const twice = demands.find((demand) => demand.id !== '' && this.#byId.get(demand.id) !== demand);
    if (twice)
      throw new TrustError('InvalidVerificationProfile', `two profiles have the ID ${quote(twice.id)}`);
  }

  /** The credential is not checked yet, but nothing is granted until it has been. */
  select(credential: InstanceCredential | undefined, question: Question): Applicable {
    const policies = credential
      ? this.policies.filter((policy) => applies(policy, credential, question))
      : [];
    const names = policies.flatMap((policy) => policy.values('Profile'));
    const demands = new Set([...this.general, ...names.flatMap((name) => this.#byId.get(name) ?? [])]);
    return { policies, demands: [...demands], missingProfile: names.find((name) => !this.#byId.has(name)) };
  }
}

function applies(
  policy: Policy,
  credential: InstanceCredential,
  { operation, requester }: Question,
): boolean {
  const { Type, ID } = policy.json.Target;
  const isTarget =
    Type === 'InstanceCredential'
      ? ID === credential.id
      : Type === credential.instanceType && matches(ID, credential.instanceId);
  const fits = (patterns: readonly string[], name: string | undefined): boolean =>
    patterns.length === 0 || (name !== undefined && patterns.some((pattern) => matches(pattern, name)));
  return (
    isTarget && fits(policy.values('Operation'), operation) && fits(policy.values('Requester'), requester)
  );
}

/** Part of the identity step. */
export function checkRoles({ id, roles }: Identity, demands: readonly Demands[]): void {
  const declared = demands.flatMap((demand) => demand.declaredRoles ?? []);
  const unknown = roles.find((role) => !isRole(role) && !declared.includes(role));
  if (unknown)
    throw new TrustError(
      'UnknownRole',
      `the role ${quote(unknown)} is neither in the taxonomy nor declared by a capability profile`,
    );
  const missing = demands.flatMap((demand) => demand.roles ?? []).find((role) => !roles.includes(role));
  if (missing) throw new TrustError('MissingRequiredRole', `${quote(id)} lacks the role ${quote(missing)}`);
}

export interface Credentialed {
  readonly identity: Identity;
  readonly instanceCredential: InstanceCredential;
  readonly lifecycleCredential: LifecycleCredential;
  readonly issuer: Issuer;
}

/** The policy step. All that applies must hold, and an operation is denied unless some policy names it. */
export function checkPolicy(
  instance: Credentialed,
  { policies, demands, missingProfile }: Applicable,
  { operation }: Question,
  trust: Trust,
): void {
  for (const policy of policies)
    checkSubjectAllowed(checkPolicySignature(policy, trust), instance.instanceCredential);
  if (missingProfile !== undefined)
    throw new TrustError(
      'InvalidVerificationProfile',
      `a policy names the profile ${quote(missingProfile)}, which is missing`,
    );
  for (const policy of policies) {
    const role = policy
      .values('RequiredRole')
      .find((required) => !instance.identity.roles.includes(required));
    if (role !== undefined)
      throw new TrustError(
        'PolicyViolation:RequiredRole',
        `the policy ${quote(policy.id)} requires the role ${quote(role)}`,
      );
  }
  for (const demand of demands) checkDemands(instance, demand, policies, trust);
  if (operation !== undefined && !policies.some((policy) => policy.values('Operation').length > 0)) {
    throw new TrustError(
      'PolicyViolation:NotPermitted',
      `no policy permits the operation ${quote(operation)}`,
    );
  }
}

export function checkPolicySignature({ signature, id }: Policy, trust: Trust): Issuer {
  const anchor = currentIssuer(trust, signature.keyId, 'InvalidPolicyBinding');
  checkSignature(signature, anchor.publicKey, 'InvalidPolicyBinding', `the policy ${quote(id)}`);
  return anchor;
}

function checkDemands(
  { identity, instanceCredential, lifecycleCredential, issuer }: Credentialed,
  demand: Demands,
  bound: readonly Policy[],
  trust: Trust,
): void {
  const refuse = (
    rule:
      | 'RequiredTrustAnchors'
      | 'RequiredAlgorithms'
      | 'RequiredAttributes'
      | 'MinimumCredentialValidity'
      | 'RequiredPolicies',
    problem: string,
  ): never => {
    throw new TrustError(`PolicyViolation:${rule}`, `${problem}, against the demands of ${quote(demand.id)}`);
  };
  // Naming an anchor names its successors too, or each rotation would lock everyone out.
  if (demand.anchors?.some((id) => (trust.issuer(id)?.line ?? id) === issuer.line) === false) {
    refuse('RequiredTrustAnchors', `the instance is vouched for by ${quote(anchorOf(issuer).id)}`);
  }
  const { SignatureAlgorithms, HashAlgorithms } = demand.algorithms ?? {};
  const keys = [
    identity.publicKey,
    issuer.publicKey,
    anchorOf(issuer).publicKey,
    trust.issuer(lifecycleCredential.signature.keyId)?.publicKey,
  ];
  const hashes = [instanceCredential.json.CII.HashAlgorithm, identity.json.Integrity.Fingerprint.Algorithm];
  const other =
    keys.find((key) => key && SignatureAlgorithms?.includes(key.algorithm) === false)?.algorithm ??
    hashes.find((name) => HashAlgorithms?.includes(name) === false);
  if (other) refuse('RequiredAlgorithms', `the instance relies on ${other}`);

  const { InstanceType, Implementation, InstanceClass = '' } = demand.attributes ?? {};
  const held = identity.json.InstanceAttributes ?? {};
  const hasType =
    InstanceType === undefined ||
    InstanceType === held.InstanceType ||
    InstanceType === instanceCredential.instanceType;
  const hasClass = InstanceClass.split(/\s+/).every((role) => role === '' || identity.roles.includes(role));
  if (!hasType || !hasClass || (Implementation ?? held.Implementation) !== held.Implementation)
    refuse('RequiredAttributes', 'the instance has other attributes');

  const end = Math.min(instanceCredential.notAfter, lifecycleCredential.notAfter);
  if (demand.minimumValidity && end < addDuration(trust.now, demand.minimumValidity))
    refuse('MinimumCredentialValidity', 'its credentials end too soon');
  const unbound = demand.policies?.find((id) => !bound.some((policy) => policy.id === id));
  if (unbound !== undefined)
    refuse('RequiredPolicies', `the policy ${quote(unbound)} is not bound to the instance`);
}
