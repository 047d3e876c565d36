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
      // Whoever reads the stream hears of a fault there. Until then it must not go unhandled.
      const stream = createWebSocketStream(socket).on('error', () => {});
      // A stream that nobody reads would never end, and would keep what it was sent.
      socket.once('close', () => stream.readableFlowing === null && stream.destroy());
      try {
        takers.get(request)?.(stream);
      } catch (error) {
        socket.close(1008, asRefusal(error).code);
      }
    },
  };
}
