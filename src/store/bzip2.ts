import { on } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { PACKAGE_ROOT } from '../sandbox/sdk.js';

const WORKER = join(PACKAGE_ROOT, 'dist/store/bzip2-worker.js');

export interface Bzip2Job {
  readonly archive: Uint8Array;
  /** One shared number: how many chunks were posted and not yet taken. */
  readonly waiting: Int32Array;
}

/** Decodes on a thread of its own, which keeps only a few chunks ahead, and ends when the reader leaves off. */
export async function* bunzip(compressed: Uint8Array): AsyncGenerator<Buffer> {
  const archive = new Uint8Array(compressed);
  const waiting = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const workerData: Bzip2Job = { archive, waiting };
  const worker = new Worker(WORKER, { workerData, transferList: [archive.buffer], execArgv: [] });
  // It may still fail after the reader has left.
  worker.on('error', () => {});
  try {
    for await (const [bytes] of on(worker, 'message')) {
      if (bytes === null) return;
      yield Buffer.from(bytes.buffer);
      Atomics.sub(waiting, 0, 1);
      Atomics.notify(waiting, 0);
    }
  } catch (cause) {
    // Only Node's own errors have a code. The decoder's messages tell a user nothing.
    if ((cause as NodeJS.ErrnoException).code) throw cause;
    throw new Error('its bzip2 data is damaged or cut short', { cause });
  } finally {
    await worker.terminate();
  }
}
