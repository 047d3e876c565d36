/** Remembers the results of a pure function. When it is full, the oldest entry goes. */
export class BoundedCache<Value> {
  readonly #entries = new Map<string, Value>();
  readonly #capacity: number;
  /** It follows the map as that changes. A new iterator would have to step over every deleted entry. */
  #oldest: Iterator<string> | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: string, compute: () => Value): Value {
    const known = this.find(key);
    if (known !== undefined) return known;
    const value = compute();
    this.set(key, value);
    return value;
  }

  find(key: string): Value | undefined {
    return this.#entries.get(key);
  }

  set(key: string, value: Value): void {
    this.#entries.set(key, value);
    if (this.#entries.size <= this.#capacity) return;
    this.#oldest ??= this.#entries.keys();
    this.#entries.delete(this.#oldest.next().value);
  }
}
