import { type Cipher, createCipheriv, createDecipheriv, type Decipher } from 'node:crypto';
import { randomBytes } from '../../crypto/random.js';
import { concat } from '../../encoding/bytes.js';
import { orRefuse } from '../../errors.js';
import { CIPHER_IV_BYTES } from './algorithms.js';
import { bytes, NO_BYTES, only } from './arguments.js';
import type { Key, Keyring } from './keyring.js';
import { Operation } from './operation.js';

/** The output is what every `update` returns, then what `finish` returns. */
interface Ciphering {
  readonly iv: Uint8Array;
  update(input: Uint8Array): Uint8Array;
  finish(): Uint8Array;
  abort(): void;
}

/** These modes do not detect alteration. Use `aead`, unless a format demands one of them. */
export interface CipherApi {
  /** Picks a random IV. A caller who gives one must never repeat it under one key. */
  startEncrypt(key: Key, options?: { iv?: Uint8Array }): Ciphering;
  startDecrypt(key: Key, iv: Uint8Array): Ciphering;
}

const DIRECTIONS = {
  encrypt: {
    create: createCipheriv,
    code: 'InvalidArgument',
    problem: "the key or the input's length does not suit this mode",
  },
  decrypt: {
    create: createDecipheriv,
    code: 'DecryptionFailed',
    problem: 'the ciphertext cannot be decrypted',
  },
} as const;

export function cipherApi(keyring: Keyring): CipherApi {
  function start(key: Key, usage: 'encrypt' | 'decrypt', givenIv: Uint8Array): Ciphering {
    const { facts, encoded } = keyring.use(key, 'cipher', usage);
    const iv = new Uint8Array(bytes('the IV', givenIv, CIPHER_IV_BYTES));
    const { create, code, problem } = DIRECTIONS[usage];
    const attempt = <T>(work: () => T) => orRefuse(code, problem, work);
    const cipher: Cipher | Decipher = attempt(() => create(facts.native, encoded, iv));
    cipher.setAutoPadding(facts.padded === true);
    const operation = new Operation({ cipher, held: [] as Uint8Array[] }, () => keyring.material(key));
    return {
      iv,
      update: (input) =>
        operation.step(({ cipher, held }) => {
          const part = bytes('the input', input);
          if (!facts.onePart) return attempt(() => cipher.update(part));
          held.push(new Uint8Array(part));
          return NO_BYTES;
        }),
      finish: () =>
        operation.finish(({ cipher, held }) =>
          attempt(() => concat([cipher.update(concat(held)), cipher.final()])),
        ),
      abort: () => operation.abort(),
    };
  }

  return {
    startEncrypt(key, options = {}) {
      const { iv = randomBytes(CIPHER_IV_BYTES) } = only(options, 'iv');
      return start(key, 'encrypt', iv);
    },
    startDecrypt: (key, iv) => start(key, 'decrypt', iv),
  };
}
