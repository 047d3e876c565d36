import type { Storage, StorageInfo } from '../../party/terms.js';
import { bytes, invalid, only } from './arguments.js';

/** One module's own Secure Storage. An absent area is `NotFound`. */
export type HostStorage = Omit<Storage, 'list'>;

export interface StorageApi {
  /** Makes or replaces an area. One that is `writeOnce` can never be changed or deleted. */
  init(name: string, data: Uint8Array, options?: { readonly writeOnce?: boolean }): Promise<void>;
  /** Replaces the content of an area that exists. */
  write(name: string, data: Uint8Array): Promise<void>;
  read(name: string): Promise<Uint8Array>;
  info(name: string): Promise<StorageInfo>;
  delete(name: string): Promise<void>;
}

const NAME = /^[\w.-]{1,100}$/;

/** Data and keys have separate names, so that reading an area cannot export a key. */
export function areaName(space: 'data' | 'key', name: unknown): string {
  if (typeof name === 'string' && NAME.test(name)) return `${space}.${name}`;
  return invalid('a name has 1 to 100 ASCII letters, digits, dots, hyphens and underscores');
}

export function storageApi(host: HostStorage): StorageApi {
  const area = (name: string) => areaName('data', name);
  const snapshot = (data: Uint8Array) => new Uint8Array(bytes('the data', data));
  return {
    async init(name, data, options = {}) {
      const { writeOnce = false } = only(options, 'writeOnce');
      if (typeof writeOnce !== 'boolean') invalid('writeOnce must be true or false');
      await host.put(area(name), snapshot(data), { writeOnce });
    },
    async write(name, data) {
      const content = snapshot(data);
      await host.info(area(name));
      await host.put(area(name), content);
    },
    read: async (name) => host.get(area(name)),
    info: async (name) => host.info(area(name)),
    delete: async (name) => host.delete(area(name)),
  };
}
