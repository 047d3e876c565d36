import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { MINUTE } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { Log } from './log.js';
import type { Rates } from './options.js';
import { aboutRequest } from './request-log.js';

type Limiter = (request: FastifyRequest, reply: FastifyReply) => Promise<void>;

export interface Limiters {
  readonly countPublic: Limiter;
  /** Logs the failure, unless there have been too many; then it throws. */
  countFailure(request: FastifyRequest, reply: FastifyReply, refusal: TrustError): Promise<void>;
}

export async function createLimiters(
  app: FastifyInstance,
  log: Log,
  { publicPerMinute = 120_000, failuresPerMinute = 600 }: Rates = {},
): Promise<Limiters> {
  await app.register(rateLimit, { global: false });
  const limiter = (max: number, what: string): Limiter => {
    const count = app.createRateLimit({ max, timeWindow: MINUTE });
    return async (request, reply) => {
      const state = await count(request);
      if (state.isAllowed || !state.isExceeded) return;
      reply.header('retry-after', state.ttlInSeconds);
      throw new TrustError(
        'CapacityExceeded',
        `this address has passed the limit of ${max} ${what} a minute`,
      );
    };
  };
  const failures = limiter(failuresPerMinute, 'failed attempts');
  return {
    countPublic: limiter(publicPerMinute, 'public requests'),
    async countFailure(request, reply, { code }) {
      await failures(request, reply);
      log.write('warn', 'a caller was refused', { ...aboutRequest(request), code });
    },
  };
}
