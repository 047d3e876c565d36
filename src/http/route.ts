import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import type { Caller } from '../authority/caller.js';
import type { Certificates } from '../authority/trust-requests.js';
import { canonicalize } from '../encoding/canonical.js';
import type { Json } from '../encoding/json.js';
import type { TrustError } from '../errors.js';
import type {
  AuditQuery,
  EditionQuery,
  InstanceQuery,
  OutputQuery,
  Scope,
  ScopeQuery,
} from '../generated/types.js';

/** A request that has passed its route's access rule. */
export interface Call {
  readonly caller: Caller;
  /** The tenant of its token, or else the token itself. */
  readonly tenant: string;
  /** Set if the caller showed a join token in place of the administrator's. */
  readonly joinToken: string | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly query: EditionQuery & ScopeQuery & OutputQuery & AuditQuery & InstanceQuery;
  readonly bytes: Uint8Array;
  param(name: string): string;
  /** The body, read strictly, whatever its Content-Type says. */
  json(): Json;
  certificates(): Certificates | undefined;
  /** For a caller who failed to prove itself, and is answered all the same. It throws past the rate limit. */
  countFailure(refusal: TrustError): Promise<void>;
  /** Aborts when the caller hangs up. */
  hangUp(): AbortSignal;
  /** For a call that lasts: tells when its token has been revoked or has expired. Returns how to stop. */
  watchToken(refused: (error: unknown) => void): () => void;
  /** Takes over the response. */
  stream(): ServerResponse;
}

/** An answer that is already in its final form. Anything else that a handler returns is sent as JSON. */
export class Content {
  readonly type: string;
  readonly body: string | Uint8Array | Readable;
  readonly headers: Readonly<Record<string, string>>;

  constructor(type: string, body: Content['body'], headers: Content['headers'] = {}) {
    this.type = type;
    this.body = body;
    this.headers = headers;
  }
}

export const JSON_TYPE = 'application/json; charset=utf-8';
export const TEXT_TYPE = 'text/plain; charset=utf-8';

/** What others have written may hold integers beyond 2^53, such as nanoseconds, which JSON.stringify cannot write. */
export function exactJson(value: object): Content {
  return new Content(JSON_TYPE, canonicalize(value));
}

/** The answer of a route that has nothing to tell. */
export const DONE = (): object => ({});

/** One row of the route table, from which both the server and the OpenAPI document are made. */
export interface Route {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Parameters are written `{name}`. */
  readonly path: string;
  readonly summary: string;
  /**
   * The scope that a token needs; the administrator's has all. With `signature` the body proves who is
   * calling. There is no default, so that no route is open by omission.
   */
  readonly access: 'public' | 'signature' | 'administrator' | Scope;
  /** It also takes a join token, or no token and a credential in the body. */
  readonly selfEnrolment?: true;
  readonly query?: 'EditionQuery' | 'ScopeQuery' | 'OutputQuery' | 'AuditQuery' | 'InstanceQuery';
  /** The name of a definition in schemas/, or a media type. */
  readonly body?: string;
  readonly bodyOptional?: true;
  /** Otherwise the limit is that of a PTF object. */
  readonly bodyBytes?: number;
  /** How many of its requests may be under way. One more is refused before its body is read. */
  readonly atOnce?: number;
  readonly status?: 201;
  /** The name of a definition in schemas/, or a media type. */
  readonly response: string;
  /** For a WebSocket: checks the call, and returns the function that takes the connection. */
  upgrade?(call: Call): (stream: Duplex) => void;
  handle(call: Call): unknown;
}

export function takesToken({ access }: Route): boolean {
  return access !== 'public' && access !== 'signature';
}

/** MPAI's clients send the token as the password of Basic. */
export function takesBasic({ path }: Route): boolean {
  return path.startsWith('/MPAI/');
}
