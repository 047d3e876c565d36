import { knownReason, TrustError } from '../errors.js';
import type { Refused } from '../verify/verdict.js';

/** A verdict on a Trust Response as an error. A signed Failure keeps the name that the service gave it. */
export function refusalOf({ reason, message }: Refused): TrustError {
  const cut = message.indexOf(': ');
  const named = reason === 'RequestRefused' && knownReason(message.slice(0, cut));
  return named ? new TrustError(named, message.slice(cut + 2)) : new TrustError(reason, message);
}
