import type { Duplex } from 'node:stream';
import type { FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { createWebSocketStream } from 'ws';
import { asRefusal } from '../errors.js';

/** The service speaks first on a link. This leaves room for pings, and is too little to make the stream stop reading. */
const MOST_BYTES_UNASKED = 4096;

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
      const isUnread = (): boolean => stream.readableFlowing === null;
      // A stream that nobody reads would never end, and would keep what it was sent: up to a whole message.
      socket.once('close', () => isUnread() && stream.destroy());
      let unasked = 0;
      request.socket.on('data', ({ length }: Buffer) => {
        if (isUnread()) unasked += length;
        if (unasked > MOST_BYTES_UNASKED) socket.terminate();
      });
      try {
        takers.get(request)?.(stream);
      } catch (error) {
        socket.close(1008, asRefusal(error).code);
      }
    },
  };
}
