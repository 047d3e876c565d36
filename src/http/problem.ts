import { maxHeaderSize, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { ConnectionError, FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { WorkflowFault } from '../controller/workflow-fault.js';
import { randomUUID } from '../crypto/random.js';
import { type Reason, TrustError } from '../errors.js';
import type { Problem } from '../generated/types.js';
import { faultOf } from './fault.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import { aboutRequest, REQUEST_ID } from './request-log.js';

const PROBLEM_TYPE = 'application/problem+json';

/** Every other reason is 400, or 403 if it is a policy's. A workflow's fault is at least 500, as MPAI's client expects. */
const STATUSES: Partial<Record<Reason, number>> = {
  Unauthorized: 401,
  Forbidden: 403,
  NotAuthorised: 403,
  UntrustedPublisher: 403,
  NotFound: 404,
  IdentifierTaken: 409,
  ForbiddenTransition: 409,
  RevokedInstance: 409,
  RevokedBundle: 409,
  ToolsChanged: 409,
  AnchorInUse: 409,
  ExpiredTrustAnchor: 409,
  TrustAnchorNotYetValid: 409,
  WorkflowStopped: 409,
  LimitExceeded: 413,
  WrongDataType: 415,
  CapacityExceeded: 429,
  InternalError: 500,
  Unavailable: 503,
  UnusableDataFolder: 503,
  KeyStoreFailed: 503,
  BrokenAuditChain: 503,
  AlteredStorage: 503,
};

interface ProblemHandlers {
  /** Answers with `application/problem+json`. A fault goes to the log, and nothing of it to the caller. */
  sendProblem(error: unknown, request: FastifyRequest, reply: FastifyReply): void;
  /** The same for what never became a request, and so has no reply to send it with. */
  refuseConnection(error: ConnectionError, socket: Socket): void;
}

export function problemHandlers(log: Log, metrics: Metrics): ProblemHandlers {
  return {
    sendProblem(error, request, reply) {
      const refusal = named(error, request);
      const problem = problemOf(refusal, request.id);
      const { status, code } = problem;
      const about = { ...aboutRequest(request), status, code };
      metrics.problem(refusal.code);
      // Not a workflow's failure, which a client that polls would have logged without end.
      if (usualStatus(refusal.code) >= 500) {
        const msg = code === 'InternalError' ? 'a request failed' : 'a request could not be served';
        log.write('error', msg, { ...about, error: faultOf(error) });
      } else log.write('debug', 'a request was refused', about);
      if (status === 401) reply.header('www-authenticate', 'Bearer');
      // Closing on a caller who is still sending would lose this answer. The rest is discarded as it arrives.
      if (status === 413) reply.removeHeader('connection');
      reply.code(status).header(REQUEST_ID, request.id).type(PROBLEM_TYPE).send(JSON.stringify(problem));
    },
    refuseConnection(error, socket) {
      if (socket.writable) {
        const refusal = unreadable(error);
        const problem = problemOf(refusal, randomUUID());
        const { requestId, status, code } = problem;
        metrics.problem(refusal.code);
        log.write('debug', 'a request was refused', {
          requestId,
          address: socket.remoteAddress,
          status,
          code,
        });
        socket.write(asHttp(problem));
      }
      socket.destroy();
    },
  };
}

function unreadable({ code }: ConnectionError): TrustError {
  return code === 'HPE_HEADER_OVERFLOW'
    ? new TrustError(
        'LimitExceeded',
        `the address and headers are larger than the limit of ${maxHeaderSize} bytes`,
      )
    : new TrustError('MalformedRequest', `no whole and well-formed HTTP request arrived (${code})`);
}

function asHttp(problem: Problem): string {
  const body = JSON.stringify(problem);
  const head = [
    `HTTP/1.1 ${problem.status} ${problem.title}`,
    `content-type: ${PROBLEM_TYPE}`,
    `content-length: ${Buffer.byteLength(body)}`,
    `${REQUEST_ID}: ${problem.requestId}`,
    'connection: close',
  ];
  return `${head.join('\r\n')}\r\n\r\n${body}`;
}

function problemOf(refusal: TrustError, requestId: string): Problem {
  const { code, message } = refusal;
  const status = Math.max(usualStatus(code), refusal instanceof WorkflowFault ? 500 : 0);
  return { title: STATUS_CODES[status] ?? '', status, code, detail: message, requestId };
}

function usualStatus(code: Reason): number {
  return STATUSES[code] ?? (code.startsWith('PolicyViolation') ? 403 : 400);
}

function named(error: unknown, request: FastifyRequest): TrustError {
  if (error instanceof TrustError) return error;
  const { statusCode = 500, message } = error as FastifyError;
  if (statusCode === 413)
    return new TrustError(
      'LimitExceeded',
      `the body is larger than the limit of ${request.routeOptions.bodyLimit} bytes`,
    );
  if (statusCode < 500) return new TrustError('MalformedRequest', message);
  return new TrustError(
    'InternalError',
    `the service failed; its log has the cause under the request ID ${request.id}`,
  );
}
