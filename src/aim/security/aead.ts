import { AeadKey, IV_BYTES } from '../../crypto/aead.js';
import { randomBytes } from '../../crypto/random.js';
import { TrustError } from '../../errors.js';
import { bytes, NO_BYTES, only } from './arguments.js';
import type { Key, Keyring } from './keyring.js';

export interface Sealed {
  readonly nonce: Uint8Array;
  /** Ends with the tag of 16 bytes. */
  readonly ciphertext: Uint8Array;
}

export interface AeadApi {
  /** Picks a random nonce. A caller who gives one must never repeat it under one key. */
  encrypt(key: Key, plaintext: Uint8Array, options?: { aad?: Uint8Array; nonce?: Uint8Array }): Sealed;
  /** Whatever was altered, the refusal is the same `InvalidSignature`. */
  decrypt(key: Key, sealed: Sealed, options?: { aad?: Uint8Array }): Uint8Array;
}

export function aeadApi(keyring: Keyring): AeadApi {
  function aeadKey(key: Key, usage: 'encrypt' | 'decrypt'): AeadKey {
    const { facts, encoded } = keyring.use(key, 'aead', usage);
    return new AeadKey(facts.cipher, encoded);
  }

  return {
    encrypt(key, plaintext, options = {}) {
      const { aad = NO_BYTES, nonce: given = randomBytes(IV_BYTES) } = only(options, 'aad', 'nonce');
      const nonce = new Uint8Array(bytes('the nonce', given, IV_BYTES));
      const ciphertext = aeadKey(key, 'encrypt').encrypt(
        nonce,
        bytes('aad', aad),
        bytes('the plaintext', plaintext),
      );
      return { nonce, ciphertext };
    },
    decrypt(key, sealed, options = {}) {
      const { nonce, ciphertext } = only(sealed, 'nonce', 'ciphertext');
      const { aad = NO_BYTES } = only(options, 'aad');
      const plaintext = aeadKey(key, 'decrypt').decrypt(
        bytes('the nonce', nonce, IV_BYTES),
        bytes('aad', aad),
        bytes('the ciphertext', ciphertext),
      );
      if (!plaintext) throw new TrustError('InvalidSignature', 'the ciphertext is not authentic');
      return plaintext;
    },
  };
}
