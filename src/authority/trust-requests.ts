import type { PublicKey } from '../crypto/keys.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import type { TrustMessageJson } from '../generated/types.js';
import { readInstanceCredential } from '../objects/credential.js';
import { readIdentity } from '../objects/identity.js';
import { signNow } from '../objects/signature.js';
import { type Outcome, type TrustMessage, unsignedTrustResponse } from '../objects/trust-message.js';
import { checkEnrolment, readChain } from '../verify/chain.js';
import { checkHandshake, TLS_CERTIFICATE } from '../verify/handshake.js';
import { checkAbout, checkIdentity } from '../verify/identity.js';
import { FRESHNESS } from '../verify/trust.js';
import { checkTrustMessage } from '../verify/trust-message.js';
import { spendOnce } from './challenges.js';
import type { Commit, View } from './commit.js';
import { storedIdentity } from './enrolment.js';
import { checkInEpoch } from './epoch.js';
import type { Ledger } from './ledger.js';
import { checkNotRevoked } from './lifecycle.js';
import type { SenderKeys } from './sender-keys.js';
import { perform } from './trust-operations.js';
import { inGoodStanding, trustFor, trustOf } from './verification.js';

/** The upper-case hex SHA-256 of the certificates on the TLS connection that carried a request. */
export interface Certificates {
  readonly own: string;
  readonly peer: string;
}

export interface Answer {
  readonly response: TrustMessageJson;
  /** Set if the request was forged, stale or replayed. That proves nothing about who sent it, and is not recorded. */
  readonly unproved?: TrustError;
}

/** An answer whose signature may still be in the making. */
interface Pending extends Omit<Answer, 'response'> {
  readonly response: TrustMessageJson | Promise<TrustMessageJson>;
}

/** An anchor; an instance that is enrolled here; or one that presents the credential of a trusted issuer. */
interface Sender {
  readonly kind: 'anchor' | 'enrolled' | 'presented';
  readonly id: string;
  readonly publicKey: PublicKey;
}

/** Answers a Trust Request with a signed response. */
export async function answerTrustRequest(
  ledger: Ledger,
  senderKeys: SenderKeys,
  request: TrustMessage,
  certificates?: Certificates,
): Promise<Answer> {
  const { Operation = '', TargetType, TargetID = '' } = request.json.Request ?? {};
  const isHandshake = TargetType === TLS_CERTIFICATE;
  const respond = (view: View, outcome: Outcome): Pending['response'] =>
    startResponse(view, request, outcome, isHandshake ? certificates?.peer : undefined);
  const turnAway = (view: View, unproved: TrustError): Pending => ({
    response: respond(view, unproved),
    unproved,
  });

  // Strangers are turned away before the write lock is taken.
  const verified = senderKeys.verifyAhead(request);
  const sender = await ledger.glance(
    async (view) => authenticate(view, await verified).catch((error) => turnAway(view, asRefusal(error))),
    verified,
  );
  if ('response' in sender) return { unproved: sender.unproved, response: await sender.response };
  if (sender.kind !== 'presented') senderKeys.remember(sender.id, sender.publicKey);

  const { response, unproved } = await ledger.write<Pending>(async (commit) => {
    // Spent outside the decision, so that a refused request cannot be replayed once it would succeed.
    if (!(await spendOnce(commit, ['request', sender.id, request.id], request.time + FRESHNESS))) {
      return turnAway(
        commit,
        new TrustError('ReplayedMessage', 'this MessageID has been used; every request needs a new one'),
      );
    }
    const outcome = await commit.decide(
      { actor: sender.id, operation: `TrustRequest:${Operation}`, target: TargetID },
      async () => {
        if (sender.kind === 'anchor' && !commit.anchors.trusted(sender.id))
          throw new TrustError('UnknownSigner', `${quote(sender.id)} is not trusted`);
        if (isHandshake) return shakeHands(commit, request, certificates);
        const requester = sender.kind === 'enrolled' ? await inGoodStanding(commit, sender) : undefined;
        return { payload: await perform(commit, request, sender.publicKey, requester) };
      },
    );
    return { response: respond(commit, outcome) };
  });
  return { unproved, response: await response };
}

/** Signs on another thread while the commit goes on. A token signs at once, and so its failure fails the commit. */
function startResponse(
  { anchors, now }: View,
  request: TrustMessage,
  outcome: Outcome,
  handshakeResult: string | undefined,
): Pending['response'] {
  const anchor = anchors.active(now);
  const unsigned = unsignedTrustResponse(anchor, request, outcome, now, handshakeResult);
  if (!anchor.signer.signInPool) return signNow(unsigned, anchor.signer);
  const response = anchor.signer.signInPool(unsigned.bytes).then(unsigned.complete);
  // Nobody awaits it if the commit fails, or is made again.
  response.catch(() => {});
  return response;
}

async function authenticate(view: View, request: TrustMessage): Promise<Sender> {
  const id = request.signature.keyId;
  const anchor = view.anchors.trusted(id);
  const instance = anchor ? undefined : await view.queries.instance(id);
  if (instance) checkNotRevoked(instance);
  const known = anchor ?? (instance && storedIdentity(instance));
  const publicKey = known?.publicKey ?? (await presentedKey(view, request));
  checkTrustMessage(request, { ...trustOf(view), senderKey: () => publicKey });
  checkInEpoch(view.authority, request.time, 'StaleMessage');
  return { kind: anchor ? 'anchor' : known ? 'enrolled' : 'presented', id, publicKey };
}

async function presentedKey(view: View, { json, signature }: TrustMessage): Promise<PublicKey> {
  const presented = json.Presentation;
  if (!presented?.CII)
    throw new TrustError('UnknownSigner', `no trusted key is known for the signer ${quote(signature.keyId)}`);
  const identity = readIdentity(presented.CII);
  checkAbout('the Presentation', identity.id, signature.keyId);
  checkIdentity(identity);
  const trust = await trustFor(view, presented);
  checkEnrolment(
    { identity, credential: readInstanceCredential(presented.InstanceCredential) },
    readChain(presented.CredentialChain, trust),
    trust,
  );
  return identity.publicKey;
}

function shakeHands(commit: Commit, request: TrustMessage, certificates: Certificates | undefined): Outcome {
  if (request.json.Request?.Operation !== 'EstablishTrust')
    throw new TrustError(
      'MalformedRequest',
      `the TargetType ${TLS_CERTIFICATE} goes with EstablishTrust only`,
    );
  if (!certificates)
    throw new TrustError('InvalidBinding', 'the handshake needs TLS, with a certificate on both sides');
  checkHandshake(request, certificates.own, trustOf(commit), commit.policies.set);
  commit.note({ certificate: certificates.peer });
  return {};
}
