import { addDuration, parseDuration } from '../encoding/duration.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { AnchorFields } from '../objects/anchor.js';
import type { Subject } from '../objects/credential.js';
import type { Validity } from '../objects/times.js';
import type { Issuer } from './trust.js';

// An anchor's Policies. The authority applies them when it issues, and every verifier again.

/** A pattern matches exactly, or by a trailing `*`. */
export function matches(pattern: string, name: string): boolean {
  return pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : pattern === name;
}

function allows(patterns: readonly string[] | undefined, name: string): boolean {
  return patterns === undefined || patterns.some((pattern) => matches(pattern, name));
}

export function checkSubjectAllowed(
  issuer: Issuer,
  { instanceId, instanceType, specification }: Subject,
): void {
  if (issuer.above) checkSubjectAllowed(issuer.above, { instanceId, instanceType, specification });
  if (!allows(issuer.scope, instanceId)) {
    throw new TrustError(
      'PolicyViolation:AnchorScope',
      `${quote(issuer.id)} is not trusted to speak for ${quote(instanceId)}`,
    );
  }
  const { AllowedAIMInstances: aims, AllowedProcessInstances: processes } = issuer.policies ?? {};
  // A PLC alone does not tell the type of its instance, so it has to match one of the lists present.
  const either = aims || processes ? [...(aims ?? []), ...(processes ?? [])] : undefined;
  const list = instanceType ? { AIMInstance: aims, ProcessInstance: processes }[instanceType] : either;
  if (allows(list, instanceId) || (specification !== undefined && allows(list, specification))) return;
  throw new TrustError(
    'PolicyViolation:AllowedInstances',
    `the Policies of the anchor ${quote(issuer.id)} do not allow the instance ${quote(instanceId)}`,
  );
}

const HASH_PREFIX = 'PTF-ALGO-HASH-';

/** Checks the anchor's own algorithm, and those that it is asked to vouch for. */
export function checkAlgorithmsAllowed(
  issuer: AnchorFields,
  others: readonly (string | undefined)[] = [],
): void {
  const allowed = issuer.policies?.AllowedAlgorithms;
  if (!allowed) return;
  // A list of signature algorithms alone is not meant to forbid every hash.
  const bindsHashes = allowed.some((name) => name.startsWith(HASH_PREFIX));
  for (const name of [issuer.publicKey.algorithm, ...others]) {
    if (name === undefined || allows(allowed, name) || (name.startsWith(HASH_PREFIX) && !bindsHashes))
      continue;
    throw new TrustError(
      'PolicyViolation:AllowedAlgorithms',
      `the Policies of the anchor ${quote(issuer.id)} do not allow ${name}`,
    );
  }
}

/** The latest end that MaxCredentialLifetime allows a credential with this start. */
export function latestAllowedEnd(issuer: Issuer, notBefore: number): number {
  const longest = issuer.policies?.MaxCredentialLifetime;
  return longest === undefined ? Number.POSITIVE_INFINITY : addDuration(notBefore, parseDuration(longest));
}

export function checkLifetimeAllowed(issuer: Issuer, { notBefore, notAfter }: Validity): void {
  if (notAfter <= latestAllowedEnd(issuer, notBefore)) return;
  throw new TrustError(
    'PolicyViolation:MaxCredentialLifetime',
    `the Policies of the anchor ${quote(issuer.id)} allow a lifetime of at most ${issuer.policies?.MaxCredentialLifetime}`,
  );
}

export function checkWithinIssuer(issuer: Issuer, { notAfter }: Validity): void {
  if (notAfter <= issuer.notAfter) return;
  throw new TrustError(
    'CredentialOutlivesIssuer',
    `the credential ends at ${formatTime(notAfter)}, after its issuer, which ends at ${formatTime(issuer.notAfter)}`,
  );
}
