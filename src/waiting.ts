/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Resolves after the time, or as soon as the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : Math.min(ms, LONGEST_TIMER));
    signal.addEventListener('abort', end);
  });
}

/** Lets tasks wait for a state that something else will bring about. */
export class Changes {
  readonly #waiters = new Set<() => void>();
  #failure: { error: unknown } | undefined;

  notify(): void {
    for (const wake of this.#waiters) wake();
  }

  /** Makes every wait, present and future, throw. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    this.notify();
  }

  /** Calls `attempt` now and after each change, until it returns something other than false. */
  async until<T>(attempt: () => T | false, signal?: AbortSignal): Promise<T> {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      signal?.throwIfAborted();
      const result = attempt();
      if (result !== false) return result;
      await this.#next(signal);
    }
  }

  #next(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.#waiters.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }
}

/** Runs tasks one after the other, in the order given. */
export class Turns {
  #last: Promise<void> = Promise.resolve();

  /** The signal gives up a place in the line at once. A task that has begun must watch it for itself. */
  take<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const earlier = this.#last;
    const turn = (signal ? unlessAborted(earlier, signal) : earlier).then(task);
    const passOn = (): Promise<void> => earlier;
    this.#last = turn.then(passOn, passOn);
    return turn;
  }
}

/** If `wait` fails after it has been given up, that is no unhandled rejection. */
export function unlessAborted<T>(wait: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason);
    if (signal.aborted) giveUp();
    else signal.addEventListener('abort', giveUp);
    wait.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp));
  });
}

/** The signal ends only the wait. Work that has begun takes its course, so that nothing is left half changed. */
export async function abortable<T>(
  { signal }: { readonly signal?: AbortSignal } = {},
  work: () => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  return signal ? unlessAborted(work(), signal) : work();
}
