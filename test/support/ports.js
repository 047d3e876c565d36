// Apart from vitest, so that the benchmarks can use it too.
import { once } from 'node:events';
import { createServer } from 'node:net';

const [FIRST, BLOCKS, BLOCK_SIZE] = [12_000, 2000, 10];
let taken = 0;

/**
 * A loopback port that stays free while its server starts or restarts. It lies below those that the system
 * hands to other listeners and to outgoing connections, in a block that goes by this process's ID.
 */
export async function freePort() {
  for (let tried = 0; tried < BLOCK_SIZE; tried++) {
    const port = FIRST + (process.pid % BLOCKS) * BLOCK_SIZE + (taken++ % BLOCK_SIZE);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue;
      throw error;
    }
    await once(server.close(), 'close');
    return port;
  }
  throw new Error('every port of this process is in use');
}
