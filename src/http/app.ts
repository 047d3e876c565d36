import type { TlsOptions } from 'node:tls';
import websocket from '@fastify/websocket';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { parseJson } from '../encoding/json.js';
import { SECOND } from '../encoding/time.js';
import { type Validator, validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import {
  isAuditQuery,
  isEditionQuery,
  isInstanceQuery,
  isNoQuery,
  isOutputQuery,
  isScopeQuery,
} from '../generated/api.js';
import type { Limits } from '../limits.js';
import { type Admitted, ANONYMOUS, type Gate } from './access.js';
import { limitAtOnce } from './at-once.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import type { Rates } from './options.js';
import { problemHandlers } from './problem.js';
import { createLimiters, type Limiters } from './rate-limits.js';
import { logAnswers, REQUEST_ID, requestIdOf } from './request-log.js';
import { type Call, Content, type Route } from './route.js';
import { socketHandlers } from './sockets.js';
import { certificatesOf } from './tls.js';
import { WebSocketsOnly } from './upgrades.js';

const QUERIES: Record<NonNullable<Route['query']>, Validator<Call['query']>> = {
  EditionQuery: isEditionQuery,
  ScopeQuery: isScopeQuery,
  OutputQuery: isOutputQuery,
  AuditQuery: isAuditQuery,
  InstanceQuery: isInstanceQuery,
};
const NO_BODY = new Uint8Array(0);

interface AppOptions {
  readonly gate: Gate;
  readonly limits: Limits;
  readonly rates: Rates | undefined;
  readonly tls: TlsOptions | undefined;
  readonly log: Log;
  readonly metrics: Metrics;
}

/** Serves a route table. No answer has a CORS header, so no page from elsewhere can read one. */
export async function createApp(
  routes: readonly Route[],
  { gate, limits, rates, tls, log, metrics }: AppOptions,
): Promise<FastifyInstance> {
  const { sendProblem, refuseConnection } = problemHandlers(log, metrics);
  const app = Fastify({
    // Both kinds of server have one type here; nothing below tells them apart.
    ...({ [tls ? 'https' : 'http']: { ...tls, IncomingMessage: WebSocketsOnly } } as object),
    genReqId: requestIdOf,
    bodyLimit: limits.objectBytes,
    requestTimeout: 120 * SECOND,
    // MPAI's routes change things on GET, which a HEAD must not.
    exposeHeadRoutes: false,
    // An ID of 512 characters, each of them percent-encoded.
    routerOptions: { maxParamLength: 8192 },
    frameworkErrors: sendProblem,
    clientErrorHandler: refuseConnection,
    // The authority closes last, so a request that slips in meanwhile can have its real answer.
    return503OnClosing: false,
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.decorateRequest('admitted', null);
  logAnswers(app, log);
  const limiters = await createLimiters(app, log, rates);
  // The runs close their own links when they have stopped.
  await app.register(websocket, {
    options: { maxPayload: limits.messageBytes + limits.objectBytes },
    preClose: async () => {},
  });
  app.setErrorHandler(sendProblem);
  app.setNotFoundHandler(({ method, url }) => {
    throw new TrustError(
      'NotFound',
      `there is no route ${method} ${quote(url)}; /openapi.json lists them all`,
    );
  });

  async function countAndThrow(error: unknown, request: FastifyRequest, reply: FastifyReply): Promise<never> {
    if (error instanceof TrustError && error.code !== 'CapacityExceeded' && error.code !== 'Unavailable')
      await limiters.countFailure(request, reply, error);
    throw error;
  }

  for (const route of routes) {
    const enter = route.atOnce === undefined ? undefined : limitAtOnce(route.atOnce);
    app.route({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ':$1'),
      bodyLimit: route.bodyBytes ?? limits.objectBytes,
      onRequest: async (request, reply) => {
        reply.header('cache-control', 'no-store').header('x-content-type-options', 'nosniff');
        reply.header(REQUEST_ID, request.id);
        if (route.access === 'public') await limiters.countPublic(request, reply);
        const admitted = await gate
          .admit(route, request.headers.authorization)
          .catch((error) => countAndThrow(error, request, reply));
        request.setDecorator('admitted', admitted);
        enter?.(reply.raw);
      },
      ...(route.upgrade &&
        socketHandlers((request, reply) =>
          route.upgrade?.(callOf(route, request, reply, limits, limiters, gate)),
        )),
      handler: async (request, reply) => {
        const call = callOf(route, request, reply, limits, limiters, gate);
        const unproved = route.access !== 'public' && call.caller.actor === ANONYMOUS;
        const handle = async (): Promise<unknown> => route.handle(call);
        const answer = await (unproved
          ? handle().catch((error) => countAndThrow(error, request, reply))
          : handle());
        if (reply.sent) return reply;
        reply.code(route.status ?? 200);
        return answer instanceof Content
          ? reply.type(answer.type).headers(answer.headers).send(answer.body)
          : answer;
      },
    });
  }
  return app;
}

function callOf(
  route: Route,
  request: FastifyRequest,
  reply: FastifyReply,
  limits: Limits,
  limiters: Limiters,
  gate: Gate,
): Call {
  const { actor, tenant = actor, joinToken } = request.getDecorator<Admitted>('admitted');
  const query: Call['query'] = validate(
    route.query ? QUERIES[route.query] : isNoQuery,
    request.query,
    'MalformedRequest',
    'the query',
  );
  const bytes = (request.body as Uint8Array | undefined) ?? NO_BODY;
  return {
    caller: { actor, edition: query.edition },
    tenant,
    joinToken,
    headers: request.headers,
    query,
    bytes,
    param: (name) => (request.params as Record<string, string>)[name] ?? '',
    // The route's bodyLimit has bounded the size.
    json: () =>
      route.bodyOptional && bytes.length === 0
        ? {}
        : parseJson(bytes, { maxBytes: bytes.length, maxDepth: limits.depth }),
    certificates: () => certificatesOf(request.socket),
    countFailure: (refusal) => limiters.countFailure(request, reply, refusal),
    hangUp() {
      const controller = new AbortController();
      if (reply.raw.destroyed) controller.abort();
      reply.raw.once('close', () => controller.abort());
      return controller.signal;
    },
    watchToken: (refused) => gate.watch(route, request.headers.authorization, refused),
    stream: () => reply.hijack().raw.setHeader(REQUEST_ID, request.id),
  };
}
