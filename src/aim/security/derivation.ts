import { diffieHellman, hkdfSync } from 'node:crypto';
import { type KeyAlgorithm, keyFacts } from './algorithms.js';
import { bytes, invalid, NO_BYTES, only } from './arguments.js';
import { type KeyStore, readAttributes } from './key-store.js';
import type { Key, KeyAttributes, Keyring } from './keyring.js';
import { consumeMaterial, privateHalf, publicHalf, readMaterial } from './material.js';

/** Node's limit. */
const MOST_INFO_BYTES = 1024;

interface HkdfInputs {
  readonly salt?: Uint8Array;
  /** Names the purpose of the new key. The same inputs give the same key, whatever its attributes. */
  readonly info: Uint8Array;
}

export interface DerivationApi {
  /** A secret key from an HKDF key. */
  deriveKey(key: Key, inputs: HkdfInputs, attributes: KeyAttributes): Promise<Key>;
}

export interface AgreementApi {
  /** A secret key from ECDH, then HKDF. It is for the caller to know whose `peerSpki` this is. */
  deriveKey(
    key: Key,
    peerSpki: Uint8Array,
    inputs: HkdfInputs & { readonly kdf: Extract<KeyAlgorithm, `HKDF-${string}`> },
    attributes: KeyAttributes,
  ): Promise<Key>;
  /** The bare result of ECDH, which is not uniform enough to be a key. */
  rawSecret(key: Key, peerSpki: Uint8Array): Uint8Array;
}

export function derivationApi(keyring: Keyring, store: KeyStore): DerivationApi {
  return {
    async deriveKey(key, inputs, attributes) {
      const { facts, encoded } = keyring.use(key, 'derivation', 'derive');
      return derive(store, facts.digest, encoded, only(inputs, 'salt', 'info'), attributes);
    },
  };
}

export function agreementApi(keyring: Keyring, store: KeyStore): AgreementApi {
  function rawSecret(key: Key, peerSpki: Uint8Array): Uint8Array {
    const own = keyring.use(key, 'agreement', 'derive');
    const peer = readMaterial(own.facts, bytes("the peer's key", peerSpki), true);
    return diffieHellman({ privateKey: privateHalf(own).native, publicKey: publicHalf(peer).native });
  }

  return {
    rawSecret,
    async deriveKey(key, peerSpki, inputs, attributes) {
      const kdf = keyFacts(only(inputs, 'kdf', 'salt', 'info').kdf);
      if (kdf.group !== 'derivation') invalid('kdf must name an HKDF algorithm');
      const secret = rawSecret(key, peerSpki);
      try {
        return derive(store, kdf.digest, secret, inputs, attributes);
      } finally {
        secret.fill(0);
      }
    },
  };
}

function derive(
  store: KeyStore,
  digest: string,
  secret: Uint8Array,
  { salt = NO_BYTES, info }: HkdfInputs,
  given: KeyAttributes,
): Promise<Key> {
  const attributes = readAttributes(given);
  const facts = keyFacts(attributes.algorithm);
  if ('pair' in facts) invalid('only a secret key can be derived, not a key pair');
  if (bytes('info', info).length > MOST_INFO_BYTES) invalid(`info has more than ${MOST_INFO_BYTES} bytes`);
  const derived = hkdfSync(digest, secret, bytes('the salt', salt), info, facts.keyBytes);
  return store.create(attributes, consumeMaterial(facts, new Uint8Array(derived)));
}
