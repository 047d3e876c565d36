import type { PublicKey } from '../crypto/keys.js';
import type { TrustAnchorJson } from '../generated/types.js';
import { type InstanceFacts, instanceFacts } from '../verify/facts.js';
import { checkInstance, type Expectations, type Presented } from '../verify/pipeline.js';
import { isOwn } from './anchor-set.js';
import type { View } from './commit.js';
import { trustFor } from './verification.js';

export interface PresentedFacts extends InstanceFacts {
  readonly publicKey: PublicKey;
  /**
   * This authority's own name, or else the AnchorID by which the operator first trusted the partner.
   * It outlasts rotations, and nothing that an issuer writes can change it.
   */
  readonly authority: string;
  /** The anchors behind its two credentials: one, or two after a rotation. */
  readonly anchors: readonly TrustAnchorJson[];
}

export async function checkPresented(
  view: View,
  presented: Presented,
  expected: Expectations = {},
): Promise<PresentedFacts> {
  const trust = await trustFor(view, presented);
  const instance = checkInstance(presented, trust, { ...expected, policies: view.policies.set });
  const facts = instanceFacts(instance);
  const ids = new Set([facts.anchor, instance.lifecycleCredential.signature.keyId]);
  const anchors = [...ids].flatMap((id) => view.anchors.trusted(id) ?? []);
  return {
    ...facts,
    publicKey: instance.identity.publicKey,
    authority: anchors.some(isOwn) ? view.authority.name : instance.issuer.line,
    anchors: anchors.map(({ json }) => json),
  };
}
