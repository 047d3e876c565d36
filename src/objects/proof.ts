import type { PossessionProof } from '../generated/types.js';
import type { Signatory } from './signature.js';
import { signStatement } from './statement.js';

/** What a verifier asks an instance to sign. */
export interface Challenge {
  /** Unpredictable, and used once. */
  readonly challenge: string;
  /** The verifier's own name. Without it, one verifier could pass a proof on to another. */
  readonly audience: string;
}

/** Shows that the instance holds its key. Sign only for the audience that you mean to talk to. */
export function createPossessionProof(
  instance: Signatory,
  { challenge, audience }: Challenge,
): PossessionProof {
  return signStatement<PossessionProof>(instance, {
    Type: 'mpai-ptf/possession-proof',
    Challenge: challenge,
    Audience: audience,
  });
}
