import { TrustError } from '../errors.js';

// Apart from the token, whose CBOR library a sandboxed module cannot load.

const CHALLENGE_SIZES = [32, 48, 64];

export function checkChallengeSize(size: number): void {
  if (!CHALLENGE_SIZES.includes(size))
    throw new TrustError('InvalidArgument', 'a challenge has 32, 48 or 64 bytes');
}
