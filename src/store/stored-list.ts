import type { Areas } from '../authority/storage-areas.js';
import { utf8 } from '../encoding/bytes.js';

/** A list that the Store keeps in one area. Secure Storage vouches that it is as it was written. */
export class StoredList<Item> {
  readonly #area: string;

  constructor(area: string) {
    this.#area = area;
  }

  async read(areas: Areas): Promise<Item[]> {
    return areas.has(this.#area) ? JSON.parse(new TextDecoder().decode(await areas.get(this.#area))) : [];
  }

  write(areas: Areas, items: readonly Item[]): Promise<void> {
    return areas.put(this.#area, utf8(JSON.stringify(items)));
  }
}
