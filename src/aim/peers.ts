import type { PublicKey } from '../crypto/keys.js';
import { checkAnnouncement, type Reader } from '../envelope/agreement.js';
import type { Peer, StartControl } from '../generated/types.js';
import { readAnchor } from '../objects/anchor.js';
import { AnchorStore } from '../verify/anchor-store.js';
import { checkInstance } from '../verify/pipeline.js';
import { DEFAULT_SKEW, type Trust } from '../verify/trust.js';

export interface VerifiedPeer extends Reader {
  readonly publicKey: PublicKey;
}

/** Runs the pipeline on each party that the Controller introduces. Revocation is the Controller's to enforce. */
export function verifyPeers(
  { Anchors, Issuer, Peers, Now }: StartControl,
  run: string,
): Map<string, VerifiedPeer> {
  const anchors = new AnchorStore();
  // They are the anchors of one authority.
  for (const anchor of Anchors) anchors.pin(readAnchor(anchor), { line: Issuer });
  const trust: Trust = {
    now: Now,
    skewMs: DEFAULT_SKEW,
    issuer: (id) => anchors.trusted(id),
    senderKey: () => undefined,
    checkRevocation: () => false,
  };
  return new Map(Peers.map((peer) => verifyPeer(peer, trust, run)).map((peer) => [peer.id, peer]));
}

function verifyPeer(
  { CII, InstanceCredential, LifecycleCredential, Announcement }: Peer,
  trust: Trust,
  run: string,
): VerifiedPeer {
  const { identity } = checkInstance(
    { CII, InstanceCredential, ProcessLifecycleCredential: LifecycleCredential },
    trust,
  );
  return { ...checkAnnouncement(Announcement, identity, run), publicKey: identity.publicKey };
}
