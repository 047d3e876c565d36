import { type AeadKey, ivOf } from '../crypto/aead.js';
import { randomUUID } from '../crypto/random.js';
import { concat, utf8 } from '../encoding/bytes.js';
import { byCodePoint } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import type { View } from './commit.js';

const PART_BYTES = 4 * 1024 * 1024;
/** Every write has a key of its own, and the IV counts its parts. The key binds all else. */
const NO_AAD = new Uint8Array(0);

/** What one owner may hold. */
export interface Quota {
  readonly bytes: number;
  readonly areas: number;
}

export interface WriteOptions {
  /** The area can then be neither written again nor deleted. */
  readonly writeOnce?: boolean;
  /** Who wrote it, where several share an owner. */
  readonly author?: string;
}

export interface AreaInfo {
  readonly size: number;
  readonly writeOnce: boolean;
  readonly author: string | undefined;
  /** Milliseconds since 1970. */
  readonly writtenAt: number;
}

interface Area extends AreaInfo {
  /** Random, and new at each write. */
  readonly version: string;
}

interface Index {
  readonly generation: number;
  readonly areas: readonly [name: string, area: Area][];
}

/**
 * One owner's areas, inside one transaction. A sealed index names the present version of each,
 * so that no area can be changed, moved, dropped or put back without its index.
 */
export class Areas {
  readonly #view: View;
  readonly #owner: string;
  readonly #quota: Quota;
  readonly #areas: Map<string, Area>;
  #generation: number;

  private constructor(view: View, owner: string, quota: Quota, { generation, areas }: Index) {
    this.#view = view;
    this.#owner = owner;
    this.#quota = quota;
    this.#areas = new Map(areas);
    this.#generation = generation;
  }

  /** Refuses an index whose generation is below `leastGeneration`. */
  static async open(view: View, owner: string, quota: Quota, leastGeneration: number): Promise<Areas> {
    const index = await readIndex(view, owner);
    if (index.generation < leastGeneration) throw altered(`the storage of ${quote(owner)}`, 'rolled back');
    return new Areas(view, owner, quota, index);
  }

  /** How many changes the owner has made. */
  get generation(): number {
    return this.#generation;
  }

  list(): string[] {
    return [...this.#areas.keys()].sort(byCodePoint);
  }

  has(name: string): boolean {
    return this.#areas.has(name);
  }

  info(name: string): AreaInfo {
    const { size, writeOnce, author, writtenAt } = this.#find(name);
    return { size, writeOnce, author, writtenAt };
  }

  async get(name: string): Promise<Uint8Array> {
    const area = this.#find(name);
    const key = this.#keyOf(name, area);
    const parts: Uint8Array[] = [];
    for (let part = 0; part * PART_BYTES < area.size; part++) {
      const row = await this.#view.queries.storage.part(this.#owner, area.version, part);
      const data = row && key.decrypt(ivOf(part), NO_AAD, row.sealed);
      if (!data) throw altered(`the area ${quote(name)}`, 'altered, moved or rolled back');
      parts.push(data);
    }
    return concat(parts);
  }

  async put(name: string, data: Uint8Array, { writeOnce = false, author }: WriteOptions = {}): Promise<void> {
    if (this.has(name)) await this.#drop(name);
    this.#checkRoomFor(data.length);
    const area = { size: data.length, writeOnce, author, writtenAt: this.#view.now, version: randomUUID() };
    const key = this.#keyOf(name, area);
    for (let part = 0; part * PART_BYTES < area.size; part++) {
      const sealed = key.encrypt(
        ivOf(part),
        NO_AAD,
        data.subarray(part * PART_BYTES, (part + 1) * PART_BYTES),
      );
      await this.#view.queries.storage.insertPart({
        owner: this.#owner,
        version: area.version,
        part,
        sealed,
      });
    }
    this.#areas.set(name, area);
    await this.#saveIndex();
  }

  async delete(name: string): Promise<void> {
    await this.#drop(name);
    await this.#saveIndex();
  }

  #find(name: string): Area {
    const area = this.#areas.get(name);
    if (!area) throw new TrustError('NotFound', `there is no area ${quote(name)}`);
    return area;
  }

  async #drop(name: string): Promise<void> {
    const { writeOnce, version } = this.#find(name);
    if (writeOnce) throw new TrustError('NotAuthorised', `the area ${quote(name)} is WriteOnce`);
    await this.#view.queries.storage.deleteParts(this.#owner, version);
    this.#areas.delete(name);
  }

  #checkRoomFor(size: number): void {
    const { areas, bytes } = this.#quota;
    if (this.#areas.size >= areas)
      throw new TrustError('CapacityExceeded', `the storage is at its quota of ${areas} areas`);
    if ([...this.#areas.values()].reduce((sum, area) => sum + area.size, size) > bytes)
      throw new TrustError('CapacityExceeded', `the storage would pass its quota of ${bytes} bytes`);
  }

  #keyOf(name: string, { writeOnce, version }: Area): AeadKey {
    return this.#view.keyring.derive('mpai-ptf/storage-area/1', this.#owner, name, writeOnce, version);
  }

  async #saveIndex(): Promise<void> {
    const index: Index = { generation: ++this.#generation, areas: [...this.#areas] };
    const version = randomUUID();
    const key = indexKey(this.#view, this.#owner, version);
    const sealed = key.encrypt(ivOf(0), NO_AAD, utf8(JSON.stringify(index)));
    await this.#view.queries.storage.saveIndex({ owner: this.#owner, version, sealed });
  }
}

async function readIndex(view: View, owner: string): Promise<Index> {
  const { storage } = view.queries;
  const row = await storage.index(owner);
  if (!row && !(await storage.hasParts(owner))) return { generation: 0, areas: [] };
  const text = row && indexKey(view, owner, row.version).decrypt(ivOf(0), NO_AAD, row.sealed);
  if (!text) throw altered(`the storage of ${quote(owner)}`, 'altered or moved');
  return JSON.parse(new TextDecoder().decode(text));
}

function indexKey({ keyring }: View, owner: string, version: string): AeadKey {
  return keyring.derive('mpai-ptf/storage-index/1', owner, version);
}

function altered(what: string, how: string): TrustError {
  return new TrustError('AlteredStorage', `${what} has been ${how}`);
}
