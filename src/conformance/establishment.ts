import type { PublicKey } from '../crypto/keys.js';
import { randomId } from '../crypto/random.js';
import { type Reason, TrustError } from '../errors.js';
import type { Step } from '../generated/types.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { createPossessionProof } from '../objects/proof.js';
import { createTrustRequest, createTrustResponse, readTrustMessage } from '../objects/trust-message.js';
import { Verifier } from '../verify/verifier.js';
import type { Scene } from './scene.js';

/** How the Trust Establishment Protocol ended. */
interface Establishment {
  /** What the Verifier ran on PI-B. */
  readonly steps: readonly Step[];
  /** PI-A's key, as the Verifier established it. */
  readonly requesterKey: PublicKey;
  /** What PI-A read in the signed response: who PI-B is, or why it is refused. */
  readonly answer: { readonly peer: Identity } | { readonly reason: string };
}

/** PI-A asks whether PI-B may do something, the Verifier answers, and PI-A checks the answer. */
export function establishTrust(scene: Scene, operation: string, now: number): Establishment {
  const { a, b, trust } = scene;
  const request = createTrustRequest(a, {
    operation,
    targetType: 'ProcessInstance',
    targetId: b.id,
    presentation: a.presentation,
    now,
  });
  const { response, ...found } = respond(scene, request, now);
  const verdict = new Verifier({ ...trust, clock: () => now }).verifyResponse(response, request);
  if (verdict.valid) return { ...found, answer: { peer: readIdentity(verdict.payload) } };
  if (verdict.reason !== 'RequestRefused') throw errorOf(verdict);
  return { ...found, answer: { reason: verdict.message.split(': ', 1).join() } };
}

function respond({ anchor, trust, policies, b }: Scene, request: object, now: number) {
  const verifier = new Verifier({ ...trust, policies, clock: () => now });
  const requester = verifier.verifyRequest(request);
  if (!requester.valid) throw errorOf(requester);
  const message = readTrustMessage(request);
  const { Operation: operation = '', TargetID: instanceId = '' } = message.json.Request ?? {};
  const challenge = { challenge: randomId(), audience: anchor.id };
  const verdict = verifier.verifyInstance(
    { ...b.presentation, proof: createPossessionProof(b, challenge) },
    { ...challenge, instanceId, operation, requester: requester.instanceId },
  );
  const outcome = verdict.valid ? { payload: b.presentation.cii } : errorOf(verdict);
  return {
    response: createTrustResponse(anchor, message, outcome, now),
    steps: verdict.steps ?? [],
    requesterKey: requester.publicKey,
  };
}

function errorOf({ reason, message }: { reason: Reason; message: string }): TrustError {
  return new TrustError(reason, message);
}
