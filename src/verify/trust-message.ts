import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, printable, TrustError } from '../errors.js';
import { isTrustResult } from '../generated/objects.js';
import type { TrustResult } from '../generated/types.js';
import { checkSignature } from '../objects/signature.js';
import { requestHash, type TrustMessage } from '../objects/trust-message.js';
import { checkFreshness, currentIssuer, messageKey, type Trust } from './trust.js';

/** Checks who signed a message, and when. Only an anchor can sign a response. */
export function checkTrustMessage({ type, signature, time }: TrustMessage, trust: Trust): void {
  const key =
    type === 'TrustResponse'
      ? currentIssuer(trust, signature.keyId, 'UnknownSigner').publicKey
      : messageKey(trust, signature.keyId);
  checkSignature(signature, key, 'InvalidMessageSignature', 'the Trust Message');
  checkFreshness(time, trust.now);
}

/** Checks that `response` is an anchor's Success for this very request. Returns its payload. */
export function checkResponse(response: TrustMessage, request: TrustMessage, trust: Trust): unknown {
  checkTrustMessage(response, trust);
  return checkAnswers(response, request);
}

/** The same, for a response whose signature and time the caller has checked. */
export function checkAnswers(response: TrustMessage, request: TrustMessage): unknown {
  const result = readResult(response.json.Response?.Result ?? '');
  if (result.RequestID !== request.id || result.RequestHash !== requestHash(request)) {
    throw new TrustError('ResponseMismatch', 'the response answers another request');
  }
  checkSuccess(response);
  return result.Payload;
}

export function checkSuccess({ json }: TrustMessage): void {
  const { Status, Reason = 'no reason given' } = json.Response ?? {};
  if (Status !== 'Success') throw new TrustError('RequestRefused', printable(Reason));
}

function readResult(text: string): TrustResult {
  try {
    return validate(isTrustResult, parseJson(text), 'MalformedObject', 'the Result');
  } catch (error) {
    throw new TrustError('ResponseMismatch', 'the response has no Result that ties it to a request', {
      cause: asRefusal(error),
    });
  }
}
