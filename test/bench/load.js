// A light HTTP client for loopback. Node's own costs more than a fastify echo, and would be what is measured.
import { once } from 'node:events';
import { connect } from 'node:net';
import { batchRate, check } from './measure.js';

export const CONNECTIONS = 64;
const LARGEST_BATCH = 16_384;
const PATIENCE_MS = 60_000;

/** The bytes of a request: with a body it is a POST. */
export function encode(path, body, token) {
  const text = body === undefined ? '' : JSON.stringify(body);
  const lines = [
    `${text ? 'POST' : 'GET'} ${path} HTTP/1.1`,
    'host: localhost',
    ...(token ? [`authorization: Bearer ${token}`] : []),
    ...(text ? ['content-type: application/json', `content-length: ${Buffer.byteLength(text)}`] : []),
  ];
  return Buffer.from(`${lines.join('\r\n')}\r\n\r\n${text}`);
}

/** Opens a socket, and gives `take` all that arrives, as Latin-1. */
export async function dial(port, take) {
  const buffer = Buffer.allocUnsafe(16_384);
  const onread = { buffer, callback: (length) => void take(buffer.latin1Slice(0, length)) };
  const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread });
  await once(socket, 'connect');
  return socket;
}

/** One connection, with one request at a time. `send` gives the body of a 2xx answer, and throws on any other. */
export async function openConnection(port) {
  let received = '';
  let waiting;
  const socket = await dial(port, (text) => {
    received += text;
    const start = received.indexOf('\r\n\r\n') + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)?.[1])) return;
    if (received.startsWith('HTTP/1.1 2')) waiting.resolve(received.slice(start));
    else waiting.reject(new Error(received));
    received = '';
  });
  const fail = (error) => waiting?.reject(error);
  socket.on('error', fail).on('close', () => fail(new Error('the server has closed the connection')));
  return {
    send: (bytes) =>
      new Promise((resolve, reject) => {
        waiting = { resolve, reject };
        socket.write(bytes, (error) => error && reject(error));
      }),
    close: () => socket.destroy(),
  };
}

/**
 * Answers a second, over 64 connections. `next()` makes `{ bytes, expected, prove }`, and is not timed. Every
 * answer must hold all the `expected` texts. `prove(answer)` checks in full, and gets one answer of each batch.
 */
export async function loadRate({ port }, defer, next) {
  const connections = await Promise.all(Array.from({ length: CONNECTIONS }, () => openConnection(port)));
  const closeAll = () => connections.map((connection) => connection.close());
  defer(closeAll);
  let prove;

  async function work(calls) {
    const overdue = setTimeout(closeAll, PATIENCE_MS);
    let taken = 0;
    const drive = async ({ send }) => {
      while (taken < calls.length) {
        const call = calls[taken++];
        const answer = await send(call.bytes);
        for (const text of call.expected) if (!answer.includes(text)) check(false, `no ${text} in ${answer}`);
        if (taken === calls.length) prove = () => call.prove?.(answer);
      }
    };
    await Promise.all(connections.map(drive)).finally(() => clearTimeout(overdue));
  }

  // The harness counts in rounds of all connections, so that even the first batch keeps each one busy.
  const rounds = batchRate(work, {
    largestBatch: LARGEST_BATCH / CONNECTIONS,
    prepare(count) {
      prove?.();
      return Array.from({ length: count * CONNECTIONS }, next);
    },
  });
  return async (round) => {
    const figure = CONNECTIONS * (await rounds(round));
    prove();
    return figure;
  };
}
