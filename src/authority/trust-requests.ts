import type { InstanceRow } from '../database/tables.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import type { TrustMessageJson } from '../generated/types.js';
import { createTrustResponse, type Outcome, type TrustMessage } from '../objects/trust-message.js';
import { FRESHNESS } from '../verify/trust.js';
import { checkTrustMessage } from '../verify/trust-message.js';
import { spendOnce } from './challenges.js';
import type { Commit, View } from './commit.js';
import type { Ledger } from './ledger.js';
import { checkNotRevoked, hasEnded } from './lifecycle.js';
import { perform } from './trust-operations.js';
import { checkEnrolled, trustOf } from './verification.js';

/**
 * Answers a Trust Request with a signed response. A request that is forged, stale or replayed proves
 * nothing about who sent it, so it goes to `unproved` and not into the audit log.
 */
export async function answerTrustRequest(
  ledger: Ledger,
  request: TrustMessage,
  unproved: (refusal: TrustError) => void,
): Promise<TrustMessageJson> {
  const sender = request.signature.keyId;
  const respond = (view: View, outcome: Outcome): TrustMessageJson =>
    createTrustResponse(view.anchors.active(view.now), request, outcome, view.now);
  const turnAway = (view: View, refusal: TrustError): TrustMessageJson => {
    unproved(refusal);
    return respond(view, refusal);
  };

  // Strangers are turned away before the write lock is taken.
  const early = await ledger.read(async (view) => {
    const instance = await view.queries.instance(sender);
    try {
      checkTrustMessage(request, trustOf(view, instance));
      return undefined;
    } catch (error) {
      return turnAway(view, asRefusal(error));
    }
  });
  if (early) return early;

  return ledger.write(async (commit) => {
    // Spent outside the decision, so that a refused request cannot be replayed once it would succeed.
    if (!(await spendOnce(commit, ['request', sender, request.id], request.time + FRESHNESS))) {
      return turnAway(
        commit,
        new TrustError('ReplayedMessage', 'this MessageID has been used; every request needs a new one'),
      );
    }
    const { Operation = '', TargetID = '' } = request.json.Request ?? {};
    const act = { actor: sender, operation: `TrustRequest:${Operation}`, target: TargetID };
    return respond(
      commit,
      await commit.decide(act, async () => ({
        payload: await perform(commit, request, await standing(commit, sender)),
      })),
    );
  });
}

/** The sender as an instance in good standing, or undefined if it is a trusted anchor. */
async function standing({ queries, anchors, now }: Commit, sender: string): Promise<InstanceRow | undefined> {
  if (anchors.trusted(sender)) return undefined;
  const instance = await queries.instance(sender);
  if (!instance) throw new TrustError('UnknownSigner', `${quote(sender)} is not trusted`);
  checkNotRevoked(instance);
  if (hasEnded(instance)) throw new TrustError('InvalidLifecycleState', `the requester is ${instance.state}`);
  checkEnrolled(instance, await queries.credential(instance.instance_credential_id), now);
  return instance;
}
