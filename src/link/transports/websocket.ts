import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { BACKLOG, PACKET_BYTES, PARTING_MS, type Transport } from '../transport.js';
import { LinkServer } from './server.js';

// Each packet is one binary message.

const SUBPROTOCOL = 'mpai-ptf-link';
const OPTIONS = { maxPayload: PACKET_BYTES.WebSocket, perMessageDeflate: false, autoPong: false };

export const listen: Transport['listen'] = (at, context, receive) => {
  const server = new LinkServer(at, context);
  const upgrades = new WebSocketServer({
    ...OPTIONS,
    noServer: true,
    clientTracking: false,
    handleProtocols: (offered) => offered.has(SUBPROTOCOL) && SUBPROTOCOL,
  });
  server.http.on('request', (_, response) => response.writeHead(426, { connection: 'close' }).end());
  server.http.on('upgrade', (request, socket, head) =>
    upgrades.handleUpgrade(request, socket, head, (peer) => {
      const back = server.route(
        request.socket,
        () => peer.bufferedAmount,
        (packet) => peer.send(packet),
      );
      attend(peer, (packet) => receive(packet, back));
    }),
  );
  return server.listen();
};

export const connect: Transport['connect'] = async (to, { tls }, receive, signal) => {
  const peer = new WebSocket(to.url, SUBPROTOCOL, { ...OPTIONS, ca: tls.ca, minVersion: 'TLSv1.3' });
  const ended = new Promise<void>((resolve) => peer.once('close', () => resolve()));
  attend(peer, receive);
  await once(peer, 'open', { signal }).catch((error) => {
    peer.terminate();
    throw error;
  });
  return {
    ended,
    send(packet) {
      if (peer.bufferedAmount < BACKLOG.peer) peer.send(packet);
    },
    async close() {
      const timer = setTimeout(() => peer.terminate(), PARTING_MS);
      peer.close();
      await ended;
      clearTimeout(timer);
    },
  };
};

function attend(peer: WebSocket, receive: (packet: Buffer) => void): void {
  peer.on('error', () => peer.terminate());
  // The library's own answers would pile up for a caller who sends pings and never reads.
  peer.on('ping', (data) => peer.bufferedAmount < BACKLOG.stranger && peer.pong(data));
  peer.on('message', (packet: Buffer) => receive(packet));
}
