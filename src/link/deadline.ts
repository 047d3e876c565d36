import { unavailable } from '../client/http.js';
import { quote, TrustError } from '../errors.js';

/**
 * Gives `work` a signal that aborts when the time is up, or with any of `others`, and only while it works.
 * Whatever goes wrong, the refusal names the address.
 */
export async function withDeadline<T>(
  ms: number,
  url: string,
  others: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const stop = new AbortController();
  const follow = (): void => stop.abort(others.find((other) => other?.aborted)?.reason);
  for (const other of others) other?.throwIfAborted();
  for (const other of others) other?.addEventListener('abort', follow);
  const timer = setTimeout(
    () => stop.abort(new TrustError('Timeout', `no Controller at ${quote(url)} answered in ${ms} ms`)),
    ms,
  );
  try {
    return await work(stop.signal);
  } catch (error) {
    throw stop.signal.aborted ? stop.signal.reason : unavailable(url, error);
  } finally {
    clearTimeout(timer);
    for (const other of others) other?.removeEventListener('abort', follow);
  }
}
