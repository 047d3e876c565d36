import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import type { Writable } from 'node:stream';
import { BACKLOG, PACKET_BYTES, type Transport } from '../transport.js';
import { hangUp, LinkServer } from './server.js';

// One POST, whose request and response both stay open. In their bodies, each packet follows its length.

const MEDIA_TYPE = 'application/vnd.mpai-ptf.link';
const HEADERS = { 'content-type': MEDIA_TYPE, 'cache-control': 'no-store' };
const LENGTH_BYTES = 4;

export const listen: Transport['listen'] = (at, context, receive) => {
  const server = new LinkServer(at, context);
  server.http.on('request', (incoming, response) => {
    if (incoming.method !== 'POST' || incoming.headers['content-type'] !== MEDIA_TYPE) {
      response.writeHead(400, { connection: 'close' }).end();
      return;
    }
    const back = server.route(
      incoming.socket,
      () => response.writableLength,
      (packet) => write(response, packet),
    );
    response.writeHead(200, HEADERS).flushHeaders();
    read(incoming, (packet) => receive(packet, back));
  });
  return server.listen();
};

export const connect: Transport['connect'] = async (to, { tls }, receive, signal) => {
  const outgoing = request(to.url, {
    method: 'POST',
    headers: HEADERS,
    agent: false,
    ca: tls.ca,
    minVersion: 'TLSv1.3',
  });
  const ended = new Promise<void>((resolve) => outgoing.once('close', resolve));
  outgoing.on('error', () => {}).setNoDelay(true);
  outgoing.flushHeaders();
  try {
    const [response] = (await once(outgoing, 'response', { signal })) as [IncomingMessage];
    if (response.statusCode !== 200 || response.headers['content-type'] !== MEDIA_TYPE)
      throw new Error(`the answer, with status ${response.statusCode}, is not that of a link listener`);
    const { socket } = response;
    read(response, receive);
    return {
      ended,
      send(packet) {
        if (socket.writable && outgoing.writableLength < BACKLOG.peer) write(outgoing, packet);
      },
      close: () => hangUp(socket),
    };
  } catch (error) {
    outgoing.destroy();
    throw error;
  }
};

function write(body: Writable, packet: Uint8Array): void {
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32BE(packet.length);
  body.write(Buffer.concat([length, packet]));
}

/** The end of the body is the end of the connection, so that it carries one request only. */
function read(body: IncomingMessage, receive: (packet: Buffer) => void): void {
  const { socket } = body;
  const length = Buffer.alloc(LENGTH_BYTES);
  let [part, filled] = [length, 0];
  body.on('error', () => {}).on('end', () => socket.destroy());
  body.on('data', (chunk: Buffer) => {
    for (let offset = 0; offset < chunk.length && !socket.destroyed; ) {
      const copied = chunk.copy(part, filled, offset);
      offset += copied;
      filled += copied;
      if (filled < part.length) return;
      filled = 0;
      if (part !== length) {
        receive(part);
        part = length;
      } else if (length.readUInt32BE() > PACKET_BYTES.HTTPS) socket.destroy();
      else part = Buffer.allocUnsafe(length.readUInt32BE());
    }
  });
}
