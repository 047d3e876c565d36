import { keyFacts } from './algorithms.js';
import { bytes } from './arguments.js';
import { type KeyStore, readAttributes } from './key-store.js';
import { type Key, type KeyAttributes, type Keyring, notAuthorised } from './keyring.js';
import { generateMaterial, publicHalf, readMaterial } from './material.js';

export interface KeysApi {
  generate(attributes: KeyAttributes): Promise<Key>;
  /** A secret key as raw bytes, or a private key as PKCS#8 in DER. */
  import(attributes: KeyAttributes, data: Uint8Array): Promise<Key>;
  importPublic(attributes: KeyAttributes, spki: Uint8Array): Promise<Key>;
  /** Needs the usage `copy`. The copy has the same algorithm, and no usage that the key lacks. */
  copy(key: Key, attributes: KeyAttributes): Promise<Key>;
  /** The key that was made with this `persistAs`. */
  open(name: string): Promise<Key>;
  /** Ends the handle. A persistent key stays in Secure Storage. */
  close(key: Key): void;
  /** Ends the handle, and erases a persistent key from Secure Storage. */
  destroy(key: Key): Promise<void>;
  /** Needs the usage `export`. Gives the encoding that `import` or `importPublic` takes. */
  export(key: Key): Uint8Array;
  /** SPKI in DER. Needs no usage. */
  exportPublic(key: Key): Uint8Array;
}

export function keysApi(keyring: Keyring, store: KeyStore): KeysApi {
  function importKey(attributes: KeyAttributes, data: Uint8Array, isPublic: boolean): Promise<Key> {
    const material = readMaterial(keyFacts(attributes.algorithm), bytes('the key', data), isPublic);
    return store.create(attributes, material);
  }

  return {
    async generate(given) {
      const attributes = readAttributes(given);
      return store.create(attributes, generateMaterial(keyFacts(attributes.algorithm)));
    },
    import: async (given, data) => importKey(readAttributes(given), data, false),
    importPublic: async (given, spki) => importKey(readAttributes(given), spki, true),
    async copy(key, given) {
      const attributes = readAttributes(given);
      const { encoded, form } = keyring.permit(key, 'copy');
      if (attributes.algorithm !== key.algorithm) notAuthorised(`the key is for ${key.algorithm} alone`);
      if (!attributes.usage.every((usage) => key.usage.includes(usage)))
        notAuthorised('a copy cannot have a usage that the key lacks');
      return importKey(attributes, encoded, form === 'public');
    },
    open: (name) => store.open(name),
    close: (key) => keyring.remove(key),
    destroy: (key) => store.destroy(key),
    export: (key) => new Uint8Array(keyring.permit(key, 'export').encoded),
    exportPublic: (key) => new Uint8Array(publicHalf(keyring.material(key)).checked.spki),
  };
}
