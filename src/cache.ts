/** Remembers the results of a pure function. When it is full, the oldest entry goes. */
export class BoundedCache<Value> {
  readonly #entries = new Map<string, Value>();
  readonly #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: string, compute: () => Value): Value {
    const known = this.#entries.get(key);
    if (known !== undefined) return known;
    const value = compute();
    makeRoom(this.#entries, this.#capacity);
    this.#entries.set(key, value);
    return value;
  }
}

/** To be called before an entry is added. If the table is full, its oldest entry is removed and returned. */
export function makeRoom<Key, Value>(table: Map<Key, Value>, capacity: number): [Key, Value] | undefined {
  if (table.size < capacity) return undefined;
  const [oldest] = table;
  if (oldest) table.delete(oldest[0]);
  return oldest;
}
