import type { IncomingMessage } from 'node:http';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { randomUUID } from '../crypto/random.js';
import type { Admitted } from './access.js';
import type { Fields, Log } from './log.js';

export const REQUEST_ID = 'x-request-id';

/** It fits a UUID, a ULID or a trace ID, but no token that the service makes. */
const HARMLESS = /^[A-Za-z0-9-]{8,40}$/;

/** A proxy's or a caller's own ID is kept, so that one search finds the request in their logs and ours. */
export function requestIdOf({ headers: { [REQUEST_ID]: own, authorization } }: IncomingMessage): string {
  return typeof own === 'string' && HARMLESS.test(own) && !authorization?.includes(own) ? own : randomUUID();
}

/** The route is its pattern, as in the OpenAPI document. The path, the query, the headers and the body may all hold secrets. */
export function aboutRequest(request: FastifyRequest): Fields {
  return {
    requestId: request.id,
    address: request.socket?.remoteAddress,
    method: request.method,
    route: request.routeOptions.url?.replace(/:(\w+)/g, '{$1}'),
  };
}

/** At any other level than debug, a request pays nothing for this. */
export function logAnswers(app: FastifyInstance, log: Log): void {
  if (!log.shows('debug')) return;
  app.addHook('onResponse', async (request, { statusCode: status, elapsedTime }) => {
    // A problem has a line of its own.
    if (status >= 400) return;
    const actor = request.getDecorator<Admitted | null>('admitted')?.actor;
    log.write('debug', 'a request was answered', {
      ...aboutRequest(request),
      status,
      actor,
      ms: Math.round(elapsedTime),
    });
  });
}
