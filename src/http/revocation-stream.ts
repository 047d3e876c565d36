import type { ServerResponse } from 'node:http';
import type { RevocationFeed, Update } from '../authority/revocation-feed.js';
import { utf8 } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import type { Call } from './route.js';

const MOST_SUBSCRIBERS = 10_000;
/** A subscriber that falls this many events behind is dropped. It gets the whole list when it returns. */
const MOST_UNSENT = 1024;

/** The revocation feed as server-sent events. */
export class RevocationStreams {
  readonly #feed: RevocationFeed;
  readonly #responses = new Set<ServerResponse>();
  /** All subscribers share the bytes of an event. */
  readonly #events = new WeakMap<Update, Uint8Array>();
  #closed = false;

  constructor(feed: RevocationFeed) {
    this.#feed = feed;
  }

  async open(call: Call): Promise<void> {
    if (this.#responses.size >= MOST_SUBSCRIBERS)
      throw new TrustError('CapacityExceeded', `the limit of ${MOST_SUBSCRIBERS} subscribers is reached`);
    const hangUp = call.hangUp();
    let response: ServerResponse | undefined;
    let unsent = 0;
    const unsubscribe = await this.#feed.subscribe({
      update: (update) => {
        response ??= this.#begin(call.stream());
        if (this.#closed || ++unsent > MOST_UNSENT) response.destroy();
        else response.write(this.#event(update), () => unsent--);
      },
      fail: () => response?.destroy(),
    });
    const forget = (): void => {
      unsubscribe();
      if (response) this.#responses.delete(response);
    };
    if (hangUp.aborted) forget();
    else hangUp.addEventListener('abort', forget);
  }

  /** Also ends those that are just being opened, which would keep the server from closing. */
  closeAll(): void {
    this.#closed = true;
    for (const response of this.#responses) response.destroy();
  }

  #begin(response: ServerResponse): ServerResponse {
    this.#responses.add(response);
    return response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' });
  }

  #event(update: Update): Uint8Array {
    const event = this.#events.get(update) ?? utf8(`event: ${update.kind}\ndata: ${update.text}\n\n`);
    this.#events.set(update, event);
    return event;
  }
}
