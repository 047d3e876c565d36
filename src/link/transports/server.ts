import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { makeRoom } from '../../cache.js';
import { BACKLOG, type Context, type Endpoint, type Listener, PARTING_MS, type Route } from '../transport.js';

const MOST_STRANGERS = 256;
const MOST_CONNECTIONS = 2048;

/** The HTTP server beneath two transports. A connection that carries no verified link is kept small and short. */
export class LinkServer {
  readonly http: http.Server;
  readonly #at: Endpoint;
  readonly #patienceMs: number;
  readonly #sockets = new Set<Socket>();
  /** By remote address, which a TLS socket shares with the one beneath it. The oldest first. */
  readonly #strangers = new Map<string, Socket>();
  readonly #carrying = new Set<Socket>();

  constructor(at: Endpoint, { tls: { cert, key }, patienceMs }: Context) {
    // A request lasts as long as its links.
    const options = { requestTimeout: 0, noDelay: true };
    this.http = at.secure
      ? https.createServer({ ...options, cert, key, minVersion: 'TLSv1.3' })
      : http.createServer(options);
    this.http.maxConnections = MOST_CONNECTIONS;
    this.http.on('connection', (socket) => this.#hold(socket));
    this.#at = at;
    this.#patienceMs = patienceMs;
  }

  /** The way back over a connection. `waiting` is how many bytes it has not yet sent. */
  route(socket: Socket, waiting: () => number, write: (packet: Uint8Array) => void): Route {
    const name = nameOf(socket);
    let backlog: number = BACKLOG.stranger;
    this.#carrying.add(socket);
    socket.once('close', () => this.#carrying.delete(socket));
    socket.setTimeout(2 * this.#patienceMs, () => socket.destroy());
    return {
      send(packet) {
        if (socket.writable && waiting() < backlog) write(packet);
      },
      widen: () => {
        backlog = BACKLOG.peer;
        this.#strangers.delete(name);
      },
    };
  }

  async listen(): Promise<Listener> {
    await once(this.http.listen(this.#at.port, this.#at.host), 'listening');
    // A failure to accept one connection is no reason to end the process.
    this.http.on('error', () => {});
    return { port: (this.http.address() as AddressInfo).port, close: () => this.#close() };
  }

  #hold(socket: Socket): void {
    const name = nameOf(socket);
    const [, oldest] = makeRoom(this.#strangers, MOST_STRANGERS) ?? [];
    oldest?.destroy();
    this.#strangers.set(name, socket);
    this.#sockets.add(socket);
    const deadline = setTimeout(() => this.#strangers.has(name) && socket.destroy(), 2 * this.#patienceMs);
    socket.once('close', () => {
      clearTimeout(deadline);
      if (this.#strangers.get(name) === socket) this.#strangers.delete(name);
      this.#sockets.delete(socket);
    });
  }

  async #close(): Promise<void> {
    this.http.close();
    await Promise.all([...this.#carrying].map(hangUp));
    for (const socket of this.#sockets) socket.destroy();
  }
}

/** Ends a connection once what was written has left, or after a moment. */
export async function hangUp(socket: Socket): Promise<void> {
  if (!socket.destroyed)
    await once(socket.end(), 'close', { signal: AbortSignal.timeout(PARTING_MS) }).catch(() => {});
  socket.destroy();
}

function nameOf({ remoteAddress, remotePort }: Socket): string {
  return `${remoteAddress} ${remotePort}`;
}
