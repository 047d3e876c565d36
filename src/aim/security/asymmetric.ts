import { constants, privateDecrypt, publicEncrypt } from 'node:crypto';
import { orRefuse } from '../../errors.js';
import { bytes, NO_BYTES, only } from './arguments.js';
import type { Key, Keyring } from './keyring.js';
import { privateHalf, publicHalf } from './material.js';

interface OaepOptions {
  /** What MPAI calls the salt. */
  readonly label?: Uint8Array;
}

export interface AsymmetricApi {
  encrypt(key: Key, plaintext: Uint8Array, options?: OaepOptions): Uint8Array;
  /** Whatever is wrong, the refusal is the same `DecryptionFailed`. */
  decrypt(key: Key, ciphertext: Uint8Array, options?: OaepOptions): Uint8Array;
}

export function asymmetricApi(keyring: Keyring): AsymmetricApi {
  return {
    encrypt(key, plaintext, options = {}) {
      const used = keyring.use(key, 'asymmetric', 'encrypt');
      const how = { key: publicHalf(used).native, ...oaep(used.facts.digest, options) };
      const input = bytes('the plaintext', plaintext);
      return orRefuse('InvalidArgument', 'the plaintext is too long for the key', () =>
        publicEncrypt(how, input),
      );
    },
    decrypt(key, ciphertext, options = {}) {
      const used = keyring.use(key, 'asymmetric', 'decrypt');
      const how = { key: privateHalf(used).native, ...oaep(used.facts.digest, options) };
      const input = bytes('the ciphertext', ciphertext);
      return orRefuse('DecryptionFailed', 'the ciphertext cannot be decrypted', () =>
        privateDecrypt(how, input),
      );
    },
  };
}

function oaep(digest: string, options: OaepOptions) {
  const { label = NO_BYTES } = only(options, 'label');
  return {
    padding: constants.RSA_PKCS1_OAEP_PADDING,
    oaepHash: digest,
    oaepLabel: bytes('the label', label),
  };
}
