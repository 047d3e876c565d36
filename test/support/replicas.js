import { openAuthority } from './authority.js';
import { manualClock } from './index.js';
import { PASSPHRASE } from './postgres.js';

/** Replicas in this process, each with its own connections and caches. Replica n is writer n, and has written. */
export async function openReplicas(postgres, count = 3, { clock = manualClock(), ...options } = {}) {
  const database = await postgres.createDatabase();
  const join = (more) => openAuthority({ database, passphrase: PASSPHRASE, clock, ...options, ...more });
  const replicas = [];
  for (let index = 0; index < count; index++) {
    replicas.push(await join());
    await replicas[index].issue(`first of ${index}`);
  }
  return { database, clock, replicas, join };
}

/** How each ended, sorted: `done`, or the reason. */
export async function outcomes(attempts) {
  const settled = await Promise.allSettled(attempts);
  return settled
    .map(({ status, reason }) => (status === 'fulfilled' ? 'done' : (reason.code ?? reason)))
    .sort();
}
