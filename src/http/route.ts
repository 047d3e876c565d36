import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import type { Caller } from '../authority/authority.js';
import type { Json } from '../encoding/json.js';
import type { EditionQuery, OutputQuery, ScopeQuery } from '../generated/types.js';

/** A request that has passed its route's access rule. */
export interface Call {
  readonly caller: Caller;
  /** Set if the caller showed a join token in place of the administrator's. */
  readonly joinToken: string | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly query: EditionQuery & ScopeQuery & OutputQuery;
  readonly bytes: Uint8Array;
  param(name: string): string;
  /** The body, read strictly, whatever its Content-Type says. */
  json(): Json;
  /** Aborts when the caller hangs up. */
  hangUp(): AbortSignal;
  /** Takes over the response. */
  stream(): ServerResponse;
}

/** An answer that is already in its final form. Anything else that a handler returns is sent as JSON. */
export class Content {
  readonly type: string;
  readonly body: string | Uint8Array;

  constructor(type: string, body: string | Uint8Array) {
    this.type = type;
    this.body = body;
  }
}

export const JSON_TYPE = 'application/json; charset=utf-8';
export const TEXT_TYPE = 'text/plain; charset=utf-8';

/** One row of the route table, from which both the server and the OpenAPI document are made. */
export interface Route {
  readonly method: 'GET' | 'POST' | 'DELETE';
  /** Parameters are written `{name}`. */
  readonly path: string;
  readonly summary: string;
  /** `enrolment` takes a join token too. There is no default, so that no route is open by omission. */
  readonly access: 'public' | 'administrator' | 'enrolment';
  readonly query?: 'EditionQuery' | 'ScopeQuery' | 'OutputQuery';
  /** The name of a definition in schemas/. */
  readonly body?: string;
  readonly bodyOptional?: true;
  /** Otherwise the limit is that of a PTF object. */
  readonly bodyBytes?: number;
  readonly status?: 201;
  /** The name of a definition in schemas/, or a media type. */
  readonly response: string;
  handle(call: Call): unknown;
}
