import { formatTime } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import { isRotationRequest, isScopeQuery } from '../generated/api.js';
import { isRecovery } from '../generated/objects.js';
import type {
  AnchorList,
  AnchorPeriod,
  AnchorTimeline,
  Edition,
  Revocation,
  Rotation,
  RotationRequest,
  TrustAnchorJson,
} from '../generated/types.js';
import { anchorInEdition, readAnchor } from '../objects/anchor.js';
import { isOwn, type KnownAnchor } from './anchor-set.js';
import { dueRotation, rotate } from './anchors.js';
import { type Caller, request } from './caller.js';
import type { View } from './commit.js';
import { trustAnchor } from './foreign-anchors.js';
import type { Ledger } from './ledger.js';
import { outdatedPolicies, signPoliciesAnew } from './policies.js';
import { publishRecovery, withdrawAnchor } from './withdrawal.js';

export interface ListOptions {
  readonly edition?: Edition;
  /** The service's address. With it, own anchors name their revocation list and status address. @internal */
  readonly url?: string;
  /** @internal */
  readonly ownOnly?: boolean;
}

/** The authority's own anchors, and the foreign ones that it trusts. */
export class Anchors {
  readonly #ledger: Ledger;

  /** @internal */
  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  list(options: ListOptions = {}): Promise<AnchorList> {
    const { edition = 'prose', url, ownOnly = false } = options;
    const revocation =
      url === undefined ? undefined : { CRL: `${url}/v1/revocations`, OCSP: `${url}/v1/status` };
    return this.#ledger.read(({ anchors, now }) => {
      const shown = anchors.published(now).filter((anchor) => isOwn(anchor) || !ownOnly);
      const { Successions, Withdrawals, Recoveries } = anchors.history();
      return {
        anchors: shown.map((anchor) =>
          anchorInEdition(isOwn(anchor) ? { ...anchor, revocation } : anchor, edition),
        ),
        successions: Successions,
        withdrawals: Withdrawals,
        recoveries: Recoveries,
        scopes: Object.fromEntries(shown.flatMap(({ id, scope }) => (scope ? [[id, [...scope]]] : []))),
      };
    });
  }

  /** Every anchor that is still kept, also those that are no longer trusted. @internal */
  timeline(): Promise<AnchorTimeline> {
    return this.#ledger.read((view) => ({
      time: formatTime(view.now),
      anchors: [...view.anchors.own, ...view.anchors.foreign()].map((anchor) => periodOf(anchor, view)),
    }));
  }

  /** @internal */
  async rotate(body: unknown, { actor, edition = 'prose' }: Caller): Promise<Rotation> {
    const checked = request(isRotationRequest, body);
    const act = {
      actor,
      operation: 'RotateAnchor',
      target: await this.#ledger.read(({ authority }) => authority.name),
    };
    const { anchor, activatesAt } = await this.#ledger.decide(act, (commit) => rotate(commit, checked));
    return { anchor: anchorInEdition(readAnchor(anchor), edition), activatesAt };
  }

  /** Starts a rotation if one is due, and moves the policies to an anchor that has become the signer. @internal */
  async keepUp({ rotating }: { readonly rotating: boolean }): Promise<void> {
    const due = (view: View): RotationRequest | undefined => (rotating ? dueRotation(view) : undefined);
    if (!(await this.#ledger.read((view) => due(view) !== undefined || outdatedPolicies(view).length > 0)))
      return;
    const refusal = await this.#ledger.write(async (commit) => {
      await signPoliciesAnew(commit);
      // Another process may have been first.
      const rotation = due(commit);
      return (
        rotation &&
        commit.decide({ actor: 'authority', operation: 'RotateAnchor', target: commit.authority.name }, () =>
          rotate(commit, rotation),
        )
      );
    });
    if (refusal instanceof TrustError) throw refusal;
  }

  /** Trusts a foreign anchor, given as a Trust Anchor or as the bytes of a certificate, PEM or DER. */
  async trust(input: unknown, terms: unknown, { actor }: Caller): Promise<TrustAnchorJson> {
    const isCertificate = input instanceof Uint8Array;
    const anchor = readAnchor(
      isCertificate ? (await import('./x509.js')).anchorFromCertificate(input) : input,
    );
    const checked = request(isScopeQuery, terms);
    await this.#ledger.decide({ actor, operation: 'TrustAnchor', target: anchor.id }, (commit) =>
      trustAnchor(commit, anchor, checked),
    );
    return anchor.json;
  }

  distrust(id: string, { actor }: Caller): Promise<Revocation> {
    return this.#ledger.decide({ actor, operation: 'DistrustAnchor', target: id }, (commit) =>
      withdrawAnchor(commit, id, false),
    );
  }

  /** @internal */
  async recover(body: unknown, { actor }: Caller): Promise<void> {
    const recovery = request(isRecovery, body);
    await this.#ledger.decide(
      { actor, operation: 'RecoverAnchor', target: recovery.Successor.AnchorID },
      (commit) => publishRecovery(commit, recovery),
    );
  }
}

function periodOf(anchor: KnownAnchor, view: View): AnchorPeriod {
  const { id, publicKey, notBefore, notAfter, scope, row } = anchor;
  return {
    anchorId: id,
    own: isOwn(anchor),
    status: statusOf(anchor, view),
    algorithm: publicKey.algorithm,
    fingerprint: publicKey.fingerprint,
    notBefore: formatTime(notBefore),
    notAfter: formatTime(notAfter),
    signsFrom: row.activates_at === null ? undefined : formatTime(row.activates_at),
    scope: scope && [...scope],
  };
}

function statusOf(anchor: KnownAnchor, { anchors, now }: View): AnchorPeriod['status'] {
  if (anchor.standing !== 'trusted') return 'Withdrawn';
  if (anchor.notAfter < now) return 'Expired';
  if (anchor === anchors.active(now)) return 'Signing';
  return anchor === anchors.own[0] ? 'Next' : 'Trusted';
}
