import { sameSecret, sha256Hex } from '../crypto/hash.js';
import { randomSecret } from '../crypto/random.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { formatTime } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { IssuedChallenge, PossessionProof } from '../generated/types.js';
import type { Identity } from '../objects/identity.js';
import { checkPossession } from '../verify/identity.js';
import { FRESHNESS, GREATEST_SKEW } from '../verify/trust.js';
import type { Commit, View } from './commit.js';
import { checkInEpoch } from './epoch.js';

/** Nothing is stored until a challenge is answered, so strangers cannot fill a table by asking for them. */
export function createChallenge({ keyring, authority, now }: View): IssuedChallenge {
  const expiresAt = now + FRESHNESS;
  const body = `${expiresAt}.${randomSecret()}`;
  return {
    challenge: `${body}.${keyring.mac(body)}`,
    audience: authority.name,
    expiresAt: formatTime(expiresAt),
  };
}

/** Checks that the holder of the identity's key has answered a fresh challenge of ours. Returns when that expires. */
export function checkAnswer(
  { authority, keyring, now }: View,
  identity: Identity,
  proof: PossessionProof,
): number {
  const { Challenge: challenge } = proof;
  checkPossession(identity, proof, { challenge, audience: authority.name });
  const cut = challenge.lastIndexOf('.');
  const expiresAt = Number.parseInt(challenge, 10);
  if (!sameSecret(challenge.slice(cut + 1), keyring.mac(challenge.slice(0, cut))))
    throw refusal('is not from this authority');
  if (now > expiresAt) throw refusal('has expired');
  checkInEpoch(authority, expiresAt - FRESHNESS, 'InvalidChallenge');
  return expiresAt;
}

/** The same, and uses the challenge up. */
export async function answerChallenge(
  commit: Commit,
  identity: Identity,
  proof: PossessionProof,
): Promise<void> {
  if (!(await spendOnce(commit, ['challenge', proof.Challenge], checkAnswer(commit, identity, proof))))
    throw usedChallenge();
}

export function usedChallenge(): TrustError {
  return refusal('has been used');
}

/** False if the same thing has been used before. It is remembered past `freshUntil`, in case the clock steps back. */
export function spendOnce(
  { queries }: Commit,
  thing: readonly string[],
  freshUntil: number,
): Promise<boolean> {
  return queries.spend(sha256Hex(canonicalBytes(thing)), freshUntil + GREATEST_SKEW);
}

function refusal(problem: string): TrustError {
  return new TrustError(
    'InvalidChallenge',
    `the challenge ${problem}; get a new one from POST /v1/challenges`,
  );
}
