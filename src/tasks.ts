/** Work that is under way, so that whoever closes its owner can wait for it. */
export class Tasks {
  readonly #running = new Set<Promise<unknown>>();

  /** A failure is the caller's to handle, through the promise that is returned. */
  add<T>(task: Promise<T>): Promise<T> {
    const tracked = task.finally(() => this.#running.delete(tracked));
    this.#running.add(tracked);
    return tracked;
  }

  /** Also waits for those that are added meanwhile. It never rejects. */
  async settled(): Promise<void> {
    while (this.#running.size > 0) await Promise.allSettled(this.#running);
  }
}
