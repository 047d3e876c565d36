import type { PublicKey } from '../crypto/public-key.js';
import { addDuration } from '../encoding/duration.js';
import { quote, TrustError } from '../errors.js';
import { isRole } from '../generated/objects.js';
import type { InstanceCredential, LifecycleCredential } from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import type { Policy } from '../objects/policy-binding.js';
import type { Demands } from '../objects/profile.js';
import { anchorOf, type Issuer, type Trust } from './trust.js';

/** Who holds it may open links to other Controllers. The taxonomy has no role for that. */
export const CONTROLLER_ROLE = 'Controller';

/** Part of the identity step. */
export function checkRoles({ id, roles }: Identity, demands: readonly Demands[]): void {
  const declared = [CONTROLLER_ROLE, ...demands.flatMap((demand) => demand.declaredRoles ?? [])];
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

/** Part of the policy step. `bound` are the policies that apply to the instance. */
export function checkDemands(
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
    ...keysBehind(issuer),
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

function keysBehind({ publicKey, above }: Issuer): PublicKey[] {
  return [publicKey, ...(above ? keysBehind(above) : [])];
}
