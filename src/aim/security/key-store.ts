import { utf8 } from '../../encoding/bytes.js';
import { parseJson } from '../../encoding/json.js';
import { validate } from '../../encoding/validate.js';
import { orRefuse, quote, TrustError } from '../../errors.js';
import { isStoredKeyHeader } from '../../generated/stored-key.js';
import { Turns } from '../../waiting.js';
import { type KeyAlgorithm, type KeyUsage, keyFacts } from './algorithms.js';
import { invalid, only } from './arguments.js';
import type { Key, KeyAttributes, Keyring } from './keyring.js';
import { type Material, readMaterial } from './material.js';
import { areaName, type HostStorage } from './storage.js';

const NEWLINE = 0x0a;

/** A copy of the caller's attributes, which can no longer change between their check and their use. */
export function readAttributes(given: KeyAttributes): KeyAttributes {
  const { algorithm, usage, persistAs } = only(given, 'algorithm', 'usage', 'persistAs');
  if (!Array.isArray(usage)) invalid('the usage must be an array');
  return { algorithm, usage: [...usage], persistAs };
}

/** Keeps the keyring and Secure Storage in step. A stored key is a line of JSON, then the key's bytes. */
export class KeyStore {
  readonly #keyring: Keyring;
  readonly #storage: HostStorage;
  /** One change at a time, or two calls could both find a name unused. */
  readonly #turns = new Turns();

  constructor(keyring: Keyring, storage: HostStorage) {
    this.#keyring = keyring;
    this.#storage = storage;
  }

  async create(attributes: KeyAttributes, material: Material): Promise<Key> {
    const { persistAs } = attributes;
    if (persistAs === undefined) return this.#keyring.add(attributes, material);
    const area = areaName('key', persistAs);
    return this.#turns.take(async () => {
      if (await this.#exists(area))
        throw new TrustError('IdentifierTaken', `a key is named ${quote(persistAs)}; open or destroy it`);
      const key = this.#keyring.add(attributes, material);
      try {
        await this.#storage.put(area, encodeRecord(key, material));
        return key;
      } catch (error) {
        this.#keyring.remove(key);
        throw error;
      }
    });
  }

  /** A persistent key has one handle at a time, so that destroying it leaves none that works. */
  async open(name: string): Promise<Key> {
    const area = areaName('key', name);
    return this.#turns.take(async () => {
      const open = this.#keyring.persistedAs(name);
      if (open) return open;
      const record = await this.#storage.get(area);
      const { material, ...attributes } = orRefuse(
        'AlteredStorage',
        `the key ${quote(name)} is damaged`,
        () => decodeRecord(record),
      );
      return this.#keyring.add({ ...attributes, persistAs: name }, material);
    });
  }

  async destroy(key: Key): Promise<void> {
    this.#keyring.remove(key);
    const { persistAs } = key;
    if (persistAs !== undefined) await this.#turns.take(() => this.#erase(persistAs));
  }

  async #erase(name: string): Promise<void> {
    // An `open` that was waiting its turn may have made a new handle.
    const reopened = this.#keyring.persistedAs(name);
    if (reopened) this.#keyring.remove(reopened);
    await this.#storage.delete(areaName('key', name));
  }

  async #exists(area: string): Promise<boolean> {
    try {
      await this.#storage.info(area);
      return true;
    } catch (error) {
      if (error instanceof TrustError && error.code === 'NotFound') return false;
      throw error;
    }
  }
}

function encodeRecord({ algorithm, usage, form }: Key, { encoded }: Material): Uint8Array {
  const header = { Type: 'mpai-ptf/stored-key', Version: 1, Algorithm: algorithm, Usage: usage, Form: form };
  // Not `concat`: it would leave the key in Node's shared pool, behind the `buffer` of unrelated results.
  return Uint8Array.from([...utf8(JSON.stringify(header)), NEWLINE, ...encoded]);
}

function decodeRecord(record: Uint8Array): {
  algorithm: KeyAlgorithm;
  usage: KeyUsage[];
  material: Material;
} {
  const end = record.indexOf(NEWLINE);
  const json = parseJson(record.subarray(0, Math.max(end, 0)));
  const header = validate(isStoredKeyHeader, json, 'AlteredStorage', 'the key');
  const algorithm = header.Algorithm as KeyAlgorithm;
  const material = readMaterial(keyFacts(algorithm), record.subarray(end + 1), header.Form === 'public');
  return { algorithm, usage: header.Usage, material };
}
