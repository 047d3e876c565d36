import { TrustError } from '../../errors.js';
import {
  type FactsOf,
  type Group,
  type KeyAlgorithm,
  type KeyUsage,
  keyFacts,
  PRIVATE_USAGES,
  USAGES,
} from './algorithms.js';
import { invalid } from './arguments.js';
import type { KeyForm, Material } from './material.js';

const MOST_KEYS = 256;

export interface KeyAttributes {
  /** The one algorithm that the key will ever serve. */
  readonly algorithm: KeyAlgorithm;
  readonly usage: readonly KeyUsage[];
  /** Keeps the key in Secure Storage under this name, which must be unused. */
  readonly persistAs?: string;
}

declare const handle: unique symbol;

/** A handle. It holds no secret, and works only with the API that made it. */
export interface Key extends KeyAttributes {
  readonly form: KeyForm;
  readonly [handle]: true;
}

/** The open keys of one owner. Every use of a key passes through here. */
export class Keyring {
  readonly #materials = new Map<Key, Material>();

  add({ algorithm, usage, persistAs }: KeyAttributes, material: Material): Key {
    if (this.#materials.size >= MOST_KEYS)
      throw new TrustError('LimitExceeded', `${MOST_KEYS} keys are open, which is the limit; close one`);
    const { form } = material;
    checkUsage(algorithm, form, usage);
    const key = Object.freeze({ algorithm, usage: Object.freeze([...usage]), persistAs, form }) as Key;
    this.#materials.set(key, material);
    return key;
  }

  remove(key: Key): void {
    this.material(key).encoded.fill(0);
    this.#materials.delete(key);
  }

  persistedAs(name: string): Key | undefined {
    return [...this.#materials.keys()].find((key) => key.persistAs === name);
  }

  /** Checks only that the handle is open, and ours. */
  material(key: Key): Material {
    return this.#materials.get(key) ?? notAuthorised('this is not an open key of this module');
  }

  permit(key: Key, usage: KeyUsage): Material {
    const material = this.material(key);
    return key.usage.includes(usage) ? material : notAuthorised(`the key lacks the usage "${usage}"`);
  }

  use<G extends Group>(key: Key, group: G, usage: KeyUsage): Material & { readonly facts: FactsOf<G> } {
    const material = this.permit(key, usage);
    const facts = keyFacts(key.algorithm);
    if (facts.group !== group) notAuthorised(`the key is for ${key.algorithm} alone`);
    return { ...material, facts: facts as FactsOf<G> };
  }
}

export function notAuthorised(problem: string): never {
  throw new TrustError('NotAuthorised', problem);
}

function checkUsage(algorithm: KeyAlgorithm, form: KeyForm, usage: readonly KeyUsage[]): void {
  const own = USAGES[keyFacts(algorithm).group];
  const possible = [
    ...own.filter((each) => form !== 'public' || !PRIVATE_USAGES.includes(each)),
    'export',
    'copy',
  ];
  if (usage.length === 0 || !usage.every((each) => possible.includes(each)))
    invalid(`the usage of a ${form} key for ${algorithm} must list some of ${possible.join(', ')}`);
}
