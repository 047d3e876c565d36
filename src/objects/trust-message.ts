import { sha256Hex } from '../crypto/hash.js';
import { randomId } from '../crypto/random.js';
import { canonicalize } from '../encoding/canonical.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isTrustMessageJson } from '../generated/objects.js';
import type { Edition, PresentationJson, TrustMessageJson } from '../generated/types.js';
import {
  addSignature,
  editionOf,
  readSignature,
  type Signatory,
  type Signature,
  signNow,
  type Unsigned,
  unsigned,
} from './signature.js';
import { readTime, writeTime } from './times.js';

export interface TrustMessage {
  readonly type: 'TrustRequest' | 'TrustResponse';
  readonly edition: Edition;
  readonly id: string;
  readonly time: number;
  /** Its `keyId` is the RequesterID or the ResponderID. */
  readonly signature: Signature;
  readonly json: TrustMessageJson;
}

export function readTrustMessage(value: unknown, expected?: TrustMessage['type']): TrustMessage {
  const json = validate(isTrustMessageJson, value, 'MalformedObject', 'the Trust Message');
  if (expected && json.MessageType !== expected) {
    throw new TrustError(
      'MalformedObject',
      `the message is a ${json.MessageType}, where a ${expected} is due`,
    );
  }
  const sender = json.MessageType === 'TrustRequest' ? json.RequesterID : json.ResponderID;
  return {
    type: json.MessageType,
    edition: editionOf(json),
    id: json.MessageID,
    time: readTime('MessageTime', json.MessageTime),
    signature: readSignature(json, json, sender ?? ''),
    json,
  };
}

export interface TrustRequestFields {
  readonly operation: string;
  readonly targetType: string;
  readonly targetId: string;
  /** What the sender shows of itself. Only the schema edition has a place for it. */
  readonly presentation?: PresentationJson;
  readonly edition?: Edition;
  readonly now?: number;
}

/** A signed Trust Request with a new MessageID. It is fresh for five minutes, and is accepted once. */
export function createTrustRequest(
  requester: Signatory,
  {
    operation,
    targetType,
    targetId,
    presentation,
    edition = presentation ? 'schema' : 'prose',
    now = Date.now(),
  }: TrustRequestFields,
): TrustMessageJson {
  if (presentation && edition === 'prose') throw new TypeError('a presentation needs the schema edition');
  const json = {
    ...opening('TrustRequest', now),
    RequesterID: requester.id,
    Request: { Operation: operation, TargetType: targetType, TargetID: targetId },
    ...(presentation && { Presentation: presentation }),
  };
  return addSignature(json, json, requester, edition);
}

/** A refusal, or else a success with an optional payload. */
export type Outcome = TrustError | { readonly payload?: unknown };

export function createTrustResponse(...terms: Parameters<typeof unsignedTrustResponse>): TrustMessageJson {
  return signNow(unsignedTrustResponse(...terms), terms[0].signer);
}

/** `handshakeResult` takes the place of the usual Result, in MPAI's TLS handshake. */
export function unsignedTrustResponse(
  responder: Signatory,
  request: TrustMessage,
  outcome: Outcome,
  now: number,
  handshakeResult?: string,
): Unsigned<TrustMessageJson> {
  const failed = outcome instanceof TrustError;
  const result = {
    RequestID: request.id,
    RequestHash: requestHash(request),
    Payload: failed ? undefined : outcome.payload,
  };
  const status = failed
    ? { Status: 'Failure' as const, Reason: `${outcome.code}: ${outcome.message}` }
    : { Status: 'Success' as const };
  const json = {
    ...opening('TrustResponse', now),
    ResponderID: responder.id,
    Response: { ...status, Result: handshakeResult ?? canonicalize(result) },
  };
  return unsigned(json, json, responder, request.edition);
}

/** Ties a response to its request. It leaves the signature out, because anyone can alter an ECDSA one. */
export function requestHash(request: TrustMessage): string {
  return sha256Hex(request.signature.signedBytes);
}

function opening(
  type: TrustMessage['type'],
  now: number,
): Pick<TrustMessageJson, 'Header' | 'MessageType' | 'MessageID' | 'MessageTime'> {
  return {
    Header: 'PTF-MSG-V1.0',
    MessageType: type,
    MessageID: randomId(),
    MessageTime: writeTime(now, 'sent'),
  };
}
