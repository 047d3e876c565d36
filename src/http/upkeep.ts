import { pause } from '../waiting.js';

/** Runs a task now and then at intervals, never twice at once, until the signal aborts. A lasting failure is reported once. */
export async function every(
  ms: number,
  signal: AbortSignal,
  task: () => Promise<void>,
  failed: (error: unknown) => void,
): Promise<void> {
  for (let failing = false; !signal.aborted; await pause(ms, signal)) {
    try {
      await task();
      failing = false;
    } catch (error) {
      if (!failing) failed(error);
      failing = true;
    }
  }
}
