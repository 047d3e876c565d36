import { REASONS, TrustError } from '../errors.js';
import type { Refused } from '../verify/verdict.js';

/** A verdict on a Trust Response as an error. A signed Failure keeps the name that the service gave it. */
export function refusalOf({ reason, message }: Refused): TrustError {
  return reason === 'RequestRefused' ? readRefusal(message) : new TrustError(reason, message);
}

/** Reads another party's `Reason: message`. A text that starts with no reason of ours is kept whole. */
export function readRefusal(text: string): TrustError {
  const code = REASONS.find((reason) => text.startsWith(`${reason}: `));
  return code ? new TrustError(code, text.slice(`${code}: `.length)) : new TrustError('RequestRefused', text);
}
