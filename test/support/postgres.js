import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startPostgres } from './postgres-server.js';

export { freePort } from './ports.js';
export { PASSWORD, query, startPostgres } from './postgres-server.js';

export const PASSPHRASE = 'the passphrase of the replicas';

/** One server for all the tests of a file. The object is filled before the first. */
export function usePostgres() {
  const postgres = {};
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.remove?.());
  return postgres;
}

/** The network between one client and a database. `url` leads through it. */
export async function networkTo(database) {
  const url = new URL(database);
  const { port } = url;
  const sockets = new Set();
  const network = {
    /** Connections are taken and stay open, but no byte gets through. */
    silent: false,
    /** New connections are closed at once. */
    refusing: false,
    /** Gets each chunk that the client sends. If it returns true, the chunk arrives, and the answer is lost. */
    cutAfter: () => false,
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    if (network.refusing) return near.destroy();
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    }
    near.on('close', () => far.end());
    far.on('close', () => near.end());
    far.on('data', (chunk) => network.silent || near.write(chunk));
    near.on('data', (chunk) => {
      if (!network.silent) far.write(chunk);
      if (network.cutAfter(chunk)) near.destroy();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    network.cutAll();
    server.close();
  });
  url.port = server.address().port;
  return Object.assign(network, { url: url.href });
}
