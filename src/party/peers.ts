import type { PublicKey } from '../crypto/keys.js';
import { validate } from '../encoding/validate.js';
import { checkAnnouncement, type Reader } from '../envelope/agreement.js';
import { quote, TrustError } from '../errors.js';
import { isRunKey } from '../generated/objects.js';
import type { Wiring } from '../generated/types.js';
import { readAnchor } from '../objects/anchor.js';
import { readPublicKey } from '../objects/public-key.js';
import { checkStatement } from '../objects/statement.js';
import { AnchorStore } from '../verify/anchor-store.js';
import { checkInstance } from '../verify/pipeline.js';
import { currentIssuer, DEFAULT_SKEW, type Trust } from '../verify/trust.js';

interface VerifiedPeer extends Reader {
  readonly publicKey: PublicKey;
}

/** A party's own opinion of an anchor that the Controller names. It throws to refuse. */
export type AnchorCheck = (anchor: object) => void;

/** The parties that the Controller has introduced, each through the pipeline. Revocation is the Controller's to enforce. */
export class Peers {
  readonly #run: string;
  readonly #issuer: string;
  readonly #checkAnchor: AnchorCheck | undefined;
  readonly #known = new Map<string, VerifiedPeer>();

  constructor(run: string, issuer: string, checkAnchor?: AnchorCheck) {
    this.#run = run;
    this.#issuer = issuer;
    this.#checkAnchor = checkAnchor;
  }

  meet(wiring: Wiring): void {
    const home = this.#trust(wiring);
    for (const { CII, InstanceCredential, LifecycleCredential, Announcement, Anchors } of wiring.Peers) {
      const { identity } = checkInstance(
        { CII, InstanceCredential, ProcessLifecycleCredential: LifecycleCredential },
        Anchors ? this.#trust({ Anchors, Now: wiring.Now }) : home,
        { maySuspend: true },
      );
      this.#known.set(identity.id, {
        ...checkAnnouncement(Announcement, identity, this.#run),
        publicKey: identity.publicKey,
      });
    }
  }

  get(id: string): VerifiedPeer {
    const peer = this.#known.get(id);
    if (!peer) throw new TrustError('ProtocolViolation', `${quote(id)} was not introduced`);
    return peer;
  }

  /** The key with which the Controller signs for this run. */
  runKey(statement: unknown, wiring: Wiring): PublicKey {
    const runKey = validate(isRunKey, statement, 'ProtocolViolation', 'the run key');
    checkStatement(runKey, currentIssuer(this.#trust(wiring), runKey.KeyID, 'UnknownSigner').publicKey);
    if (runKey.Run !== this.#run) throw new TrustError('ProtocolViolation', 'the run key is for another run');
    return readPublicKey(runKey.PublicKey);
  }

  #trust({ Anchors, Now }: Pick<Wiring, 'Anchors' | 'Now'>): Trust {
    const anchors = new AnchorStore();
    // They are the anchors of one authority.
    for (const anchor of Anchors) anchors.pin(readAnchor(anchor), { line: this.#issuer });
    const issuer: Trust['issuer'] = (id) => {
      const anchor = anchors.trusted(id);
      if (anchor) this.#checkAnchor?.(anchor.json);
      return anchor;
    };
    return {
      now: Now,
      skewMs: DEFAULT_SKEW,
      issuer,
      senderKey: () => undefined,
      checkRevocation: () => false,
    };
  }
}
