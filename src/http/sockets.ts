import type { Duplex } from 'node:stream';
import type { FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { createWebSocketStream } from 'ws';
import { asRefusal } from '../errors.js';

type Taker = (stream: Duplex) => void;

/** The check runs before the upgrade, while a refusal can still be an HTTP answer. */
export function socketHandlers(
  check: (request: FastifyRequest, reply: FastifyReply) => Taker | undefined,
): Pick<RouteOptions, 'preHandler' | 'wsHandler'> {
  const takers = new WeakMap<FastifyRequest, Taker | undefined>();
  return {
    preHandler: async (request, reply) => void takers.set(request, check(request, reply)),
    wsHandler(socket, request) {
      try {
        takers.get(request)?.(createWebSocketStream(socket));
      } catch (error) {
        socket.close(1008, asRefusal(error).code);
      }
    },
  };
}
