import { hashMatches } from '../crypto/hash.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { quote, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { type InstanceCredential, readInstanceCredential } from '../objects/credential.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkAlgorithmsAllowed } from './anchor-policy.js';
import { type CheckedCredential, checkCredential } from './credential.js';
import { checkAbout, checkIdentity } from './identity.js';
import type { Issuer, Trust } from './trust.js';

/** An identity with the credential that vouches for it. */
export interface Link {
  readonly identity: Identity;
  readonly credential: InstanceCredential;
}

export function checkChainLength(links: readonly unknown[], limit = DEFAULT_LIMITS.chainLinks): void {
  if (links.length > limit)
    throw new TrustError('LimitExceeded', `the credential chain is longer than the limit of ${limit}`);
}

export function readChain(
  links: readonly { CII: unknown; InstanceCredential: unknown }[] | undefined,
  { chainLinks }: Trust,
): Link[] {
  if (!links) return [];
  checkChainLength(links, chainLinks);
  return links.map((link) => ({
    identity: readIdentity(link.CII),
    credential: readInstanceCredential(link.InstanceCredential),
  }));
}

/**
 * Checks an Instance Credential from an anchor, or from an intermediate in the chain. An intermediate can
 * grant no more than it holds: not a longer life, a wider scope or another role, and its anchor's Policies stand.
 */
export function checkEnrolment(
  { identity, credential }: Link,
  chain: readonly Link[],
  trust: Trust,
): CheckedCredential {
  const { keyId } = credential.signature;
  const link = trust.issuer(keyId) ? undefined : chain.find((candidate) => candidate.identity.id === keyId);
  const checked = link
    ? checkDelegated({ identity, credential }, link, chain, trust)
    : checkCredential(credential, trust);
  checkAbout('the Instance Credential', credential.instanceId, identity.id);
  const { HashAlgorithm, Hash } = credential.json.CII;
  if (!hashMatches(HashAlgorithm, canonicalBytes(identity.json), Hash)) {
    throw new TrustError(
      'CredentialMismatch',
      'the Instance Credential was issued for another CII; present the very CII that was enrolled',
    );
  }
  checkAlgorithmsAllowed(checked.issuer, [identity.publicKey.algorithm]);
  return checked;
}

function checkDelegated(
  { identity, credential }: Link,
  link: Link,
  chain: readonly Link[],
  trust: Trust,
): CheckedCredential {
  const { id, publicKey, roles } = link.identity;
  const above = within(`the intermediate ${quote(id)}`, () => {
    checkIdentity(link.identity);
    return checkEnrolment(
      link,
      chain.filter((other) => other !== link),
      trust,
    );
  });
  const [right, ...patterns] = (link.credential.json.Validity.Scope ?? '').split(' ');
  if (right !== 'Issuer')
    throw new TrustError(
      'UntrustedCredentialIssuer',
      `${quote(id)} may not issue credentials: the Scope of its own is not "Issuer"`,
    );
  const extraRole = identity.roles.find((role) => !roles.includes(role));
  if (extraRole)
    throw new TrustError(
      'PolicyViolation:Delegation',
      `${quote(id)} cannot grant the role ${quote(extraRole)}, which it does not hold`,
    );

  const { notBefore, notAfter } = link.credential;
  const scope = patterns.length > 0 ? patterns : undefined;
  const issuer: Issuer = { ...above.issuer, id, publicKey, notBefore, notAfter, scope, above: above.issuer };
  // An intermediate publishes no list. What it issued falls with its own credential, or with the instance's PLC.
  return checkCredential(credential, {
    ...trust,
    issuer: () => issuer,
    checkRevocation: () => above.revocationChecked,
  });
}
