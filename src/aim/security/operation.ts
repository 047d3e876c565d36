import { invalid } from './arguments.js';

/** The state of an operation in several parts. It ends when finished or aborted, and at any failure. */
export class Operation<State> {
  #state: State | undefined;
  readonly #checkKey: () => void;

  /** `checkKey` runs before each step, so that closing a key also ends its operations. */
  constructor(state: State, checkKey: () => void = () => undefined) {
    this.#state = state;
    this.#checkKey = checkKey;
  }

  step<T>(work: (state: State) => T): T {
    const state = this.#state;
    const result = this.finish(work);
    this.#state = state;
    return result;
  }

  finish<T>(work: (state: State) => T): T {
    const state = this.#state ?? invalid('the operation has ended');
    this.abort();
    this.#checkKey();
    return work(state);
  }

  abort(): void {
    this.#state = undefined;
  }
}
