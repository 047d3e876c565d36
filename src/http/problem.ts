import { STATUS_CODES } from 'node:http';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { type Reason, TrustError } from '../errors.js';
import type { Problem } from '../generated/types.js';

/** Every other reason is 400, or 403 if it is a policy's. */
const STATUSES: Partial<Record<Reason, number>> = {
  Unauthorized: 401,
  NotFound: 404,
  IdentifierTaken: 409,
  ForbiddenTransition: 409,
  RevokedInstance: 409,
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
  BrokenAuditChain: 503,
};

/** Answers with `application/problem+json`. A fault goes to the log, and nothing of it to the caller. */
export function sendProblem(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const { code, message } = named(error, request);
  const status = STATUSES[code] ?? (code.startsWith('PolicyViolation') ? 403 : 400);
  if (status >= 500) request.log.error({ err: error, code }, 'a request failed');
  if (status === 401) reply.header('www-authenticate', 'Bearer');
  const problem: Problem = { title: STATUS_CODES[status] ?? '', status, code, detail: message };
  reply.code(status).type('application/problem+json').send(JSON.stringify(problem));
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
