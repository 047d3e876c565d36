import {
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  type KeyObject,
} from 'node:crypto';
import { concat } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { type Cipher, ciphers } from './algorithms.js';

export const KEY_BYTES = 32;
export const IV_BYTES = 12;
export const TAG_BYTES = 16;

/** A counter as an IV, big-endian. The counter must never restart under one key. */
export function ivOf(counter: number): Uint8Array {
  const iv = new Uint8Array(IV_BYTES);
  new DataView(iv.buffer).setBigUint64(IV_BYTES - 8, BigInt(counter));
  return iv;
}

/** A key for authenticated encryption. The caller must never repeat an IV under one key. */
export class AeadKey {
  readonly cipher: Cipher;
  readonly #native: CipherGCMTypes;
  readonly #key: KeyObject;

  constructor(cipher: Cipher, key: Uint8Array) {
    if (key.length !== KEY_BYTES)
      throw new TrustError('MalformedKey', `a ${cipher} key has ${KEY_BYTES} bytes`);
    this.cipher = cipher;
    // Node drives both ciphers through the same calls; only its types tell them apart.
    this.#native = ciphers.facts(cipher).native as CipherGCMTypes;
    this.#key = createSecretKey(key);
  }

  /** The ciphertext, then the tag. */
  encrypt(iv: Uint8Array, aad: Uint8Array, plaintext: Uint8Array): Uint8Array {
    const cipher = createCipheriv(this.#native, this.#key, iv, { authTagLength: TAG_BYTES }).setAAD(aad);
    return concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
  }

  /** Undefined on any failure, so that none can be told from another. */
  decrypt(iv: Uint8Array, aad: Uint8Array, sealed: Uint8Array): Uint8Array | undefined {
    try {
      const decipher = createDecipheriv(this.#native, this.#key, iv, { authTagLength: TAG_BYTES });
      decipher.setAAD(aad).setAuthTag(sealed.subarray(-TAG_BYTES));
      const plaintext = decipher.update(sealed.subarray(0, -TAG_BYTES));
      decipher.final();
      return plaintext;
    } catch {
      return undefined;
    }
  }
}
