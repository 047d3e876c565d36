import { SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import { pause } from '../waiting.js';
import { fetchBytes, fetchEvents, type TlsSettings, unavailable } from './http.js';
import { retryDelay } from './pacing.js';

const POLL = 15 * SECOND;

export interface Subscription {
  /** The address of a revocation list. Its stream is at `/stream` below that. */
  readonly listUrl: string;
  readonly tls?: TlsSettings;
  readonly maxBytes: number;
  readonly signal: AbortSignal;
  /** Takes a signed list or change. If it throws, the subscription starts anew. */
  update(text: string | Uint8Array): void | Promise<void>;
  failed(error: TrustError): void;
}

/** Follows a list until the signal aborts. Each connection starts with the whole list, so nothing is missed. */
export async function follow({ listUrl, update, failed, ...exchange }: Subscription): Promise<void> {
  const { signal } = exchange;
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      try {
        for await (const text of fetchEvents(`${listUrl}/stream`, exchange)) {
          signal.throwIfAborted();
          await update(text);
          failures = 0;
        }
        throw new TrustError('Unavailable', 'the revocation stream has ended');
      } catch (error) {
        if (!(error instanceof TrustError && error.code === 'NotFound')) throw error;
      }
      // The list has no stream, as when it is copied to a plain web server.
      await update(await fetchBytes(listUrl, exchange));
      failures = 0;
      await pause(POLL, signal);
    } catch (error) {
      if (!signal.aborted) failed(unavailable(listUrl, error));
    }
    await pause(retryDelay(failures), signal);
  }
}
