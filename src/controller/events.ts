import { quote, TrustError } from '../errors.js';

const MOST_EVENTS = 1024;

/** `from` is undefined for the User Agent. */
export type EventHandler = (from?: { readonly run: string; readonly module: string }) => void;

/** The Controller's named events. They have no content, since that would reach it as plaintext. */
export class Events {
  readonly #handlers = new Map<string, Set<EventHandler>>();

  declare(name: string): void {
    if (this.#handlers.has(name)) return;
    if (this.#handlers.size >= MOST_EVENTS)
      throw new TrustError('CapacityExceeded', `there are ${MOST_EVENTS} events already`);
    this.#handlers.set(name, new Set());
  }

  /** Returns the function that removes the handler. */
  on(name: string, handler: EventHandler): () => void {
    const handlers = this.#declared(name).add(handler);
    return () => handlers.delete(handler);
  }

  /** An event from the User Agent reaches every run; one from a module, its own run and the User Agent. */
  raise(name: string, from?: Parameters<EventHandler>[0]): void {
    for (const handler of this.#declared(name)) queueMicrotask(() => handler(from));
  }

  #declared(name: string): Set<EventHandler> {
    const handlers = this.#handlers.get(name);
    if (!handlers) throw new TrustError('NotFound', `the User Agent has declared no event ${quote(name)}`);
    return handlers;
  }
}
