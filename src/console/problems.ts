import { SignedOut } from './api.js';
import { fill, fixed } from './dom.js';

/** Raised on the window when the service no longer takes the session. */
export const SESSION_ENDED = 'session-ended';

/** Without an argument, it clears the one that is shown. */
export function showProblem(text?: string): void {
  fill(fixed('#problem'), text);
}

/** Does something that the user asked for. If it fails, the page says why. */
export async function attempt(work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (error instanceof SignedOut) dispatchEvent(new Event(SESSION_ENDED));
    // What the user has left is aborted, and that is no news.
    else if ((error as Error).name !== 'AbortError') showProblem((error as Error).message);
  }
}

/** An attempt that begins by clearing what the last one left. */
export function anew(work: () => unknown): Promise<void> {
  showProblem();
  return attempt(work);
}
