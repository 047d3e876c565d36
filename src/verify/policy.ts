import { quote, TrustError } from '../errors.js';
import type { InstanceCredential } from '../objects/credential.js';
import { objectType } from '../objects/object-type.js';
import { type Policy, readPolicy } from '../objects/policy-binding.js';
import { type Demands, readDemands } from '../objects/profile.js';
import { checkSignature } from '../objects/signature.js';
import { checkSubjectAllowed, matches } from './anchor-policy.js';
import { type Credentialed, checkDemands } from './demands.js';
import { currentIssuer, type Issuer, type Trust } from './trust.js';

/** What is asked about an instance. Without an operation, only whether it can be trusted at all. */
export interface Question {
  readonly operation?: string;
  readonly requester?: string;
}

/** The policies and demands that bear on one instance and one question. */
interface Applicable {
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

/** The policy step. All that applies must hold, and an operation is denied unless some policy names it. */
export function checkPolicy(
  instance: Credentialed,
  { policies, demands, missingProfile }: Applicable,
  { operation }: Question,
  trust: Trust,
): void {
  for (const policy of policies) checkBinding(policy, instance, trust);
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

function checkBinding(policy: Policy, { instanceCredential, issuer }: Credentialed, trust: Trust): void {
  const signer = checkPolicySignature(policy, trust);
  checkSubjectAllowed(signer, instanceCredential);
  // An issuer picks the IDs of its credentials, so any other could copy this one and inherit its rights.
  if (policy.json.Target.Type === 'InstanceCredential' && (issuer.above || issuer.line !== signer.line)) {
    throw new TrustError(
      'InvalidPolicyBinding',
      `the policy ${quote(policy.id)} is for a credential of its own authority, not one by ${quote(issuer.id)}`,
    );
  }
}
