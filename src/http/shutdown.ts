import { setTimeout } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import type { Controller } from '../controller/controller.js';
import type { Sessions } from '../controller/sessions.js';
import { SECOND } from '../encoding/time.js';
import { LONGEST_TIMER } from '../waiting.js';
import type { CloseOptions } from './options.js';
import type { RevocationStreams } from './revocation-stream.js';

export const DEFAULT_GRACE = 40 * SECOND;

interface Service {
  readonly app: FastifyInstance;
  readonly sessions: Sessions;
  readonly controller: Controller;
  readonly streams: RevocationStreams;
}

/** The service answers for as long as workflows run, so that their outputs are read and their end is heard of. */
export async function drain(
  { app, sessions, controller, streams }: Service,
  { graceMs = DEFAULT_GRACE, waitForReaders = false }: CloseOptions = {},
): Promise<void> {
  const quarter = Math.floor(Math.min(graceMs, LONGEST_TIMER) / 4);
  const overdue = setTimeout(4 * quarter, undefined, { ref: false });
  const workflowsEnd = performance.now() + 3 * quarter;
  await sessions.drain({ graceMs: 3 * quarter, readingMs: waitForReaders ? quarter : 0 });
  await controller.close({ graceMs: Math.max(0, Math.ceil(workflowsEnd - performance.now())) });
  await sessions.reclaim({ all: true });
  streams.closeAll();
  // A connection that was busy when closing began is kept alive after its answer.
  const sweep = setInterval(() => app.server.closeIdleConnections(), 50);
  try {
    await Promise.race([app.close(), overdue]);
  } finally {
    clearInterval(sweep);
    app.server.closeAllConnections();
  }
}
