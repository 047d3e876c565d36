import {
  createIdentity,
  createInstanceCredential,
  createPolicyBinding,
  createPossessionProof,
  createTrustAnchor,
} from '../../src/index.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { HOUR, INSTANCE, ISSUER, NOW, ROLES, verifier } from './samples.js';

export const CHALLENGE = { challenge: 'a nonce', audience: 'urn:example:controller' };

/** `type` is Deployment, Capability, Verification or Policy. */
export function profile(type, content, ProfileID = type) {
  const ProfileType = `${type}Profile`;
  return { Header: 'PTF-PRF-V1.0', ProfileID, ProfileType, [ProfileType]: content };
}

export function proseBinding(members) {
  return { Header: 'PTF-PLB-V1.0', ...members };
}

/** A signed Policy Binding. Each constraint is written `Name=Value`. */
export function binding(constraints, { by = ISSUER, PolicyID = 'policy', ...target } = {}) {
  const Constraints = constraints.map((text) => text.split('=')).map(([Name, Value]) => ({ Name, Value }));
  const Target = { Type: 'AIMInstance', ID: 'aim/*', ...target };
  return createPolicyBinding(by, { PolicyID, Target, Constraints }, NOW);
}

export function anchor({ id, signer }, policies, now = NOW) {
  const validity = { notBefore: now - HOUR, notAfter: now + 48 * HOUR };
  return createTrustAnchor({ id, publicKey: signer.publicKey, policies, ...validity });
}

/** A CII and its Instance Credential, as in a presentation or a link of a chain. */
export function enrolled(subject, issuer = ISSUER, { roles = ROLES, now = NOW, edition, ...fields } = {}) {
  const cii = createIdentity(subject, { roles, now, edition });
  const terms = {
    cii,
    edition,
    instanceType: 'AIMInstance',
    notBefore: now,
    notAfter: now + HOUR,
    ...fields,
  };
  return { cii, instanceCredential: createInstanceCredential(issuer, terms) };
}

export function running({ id }, { issuer = ISSUER, now = NOW, edition = 'prose', vouched } = {}) {
  const issuance = { id: 'plc-1', issuer, issuerName: 'Example', now, edition };
  return signLifecycleCredential(
    { ...issuance, notBefore: now, notAfter: now + HOUR },
    id,
    'Running',
    vouched,
  );
}

/** The verdict on a sound instance, with parts of its presentation or of the verifier's options replaced. */
export function pipeline({ instance = INSTANCE, now = NOW, question, vouched, ...changes } = {}) {
  const { policies, anchors = [anchor(ISSUER, undefined, now)], revocations, limits, ...parts } = changes;
  const presentation = {
    ...enrolled(instance, ISSUER, { now }),
    lifecycleCredential: running(instance, { now, vouched }),
    proof: createPossessionProof(instance, CHALLENGE),
    ...parts,
  };
  const options = { anchors, policies, limits, after: now - NOW, ...(revocations && { revocations }) };
  return verifier(options).verifyInstance(presentation, { ...CHALLENGE, ...question });
}
