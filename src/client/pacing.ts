import { SECOND } from '../encoding/time.js';

const FIRST_RETRY_MS = 200;
const LONGEST_RETRY_MS = 30 * SECOND;

// Every wait is partly random, so that a fleet that starts or fails together does not ask together.

export function retryDelay(failures: number): number {
  return Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Between a half and three quarters of the life that is left. */
export function renewalDelay(lifeLeftMs: number): number {
  return Math.max(lifeLeftMs, FIRST_RETRY_MS) * (0.5 + Math.random() / 4);
}
