import { createRequire } from 'node:module';

/**
 * In this process, these passphrases go through the real Argon2id with little memory, so what is locked under
 * them opens in no other. Call it before the first is used: an import copies the library's exports.
 */
export function quickArgon2(...passphrases) {
  const library = createRequire(import.meta.url)('hash-wasm');
  const { argon2id } = library;
  library.argon2id = (options) =>
    argon2id(passphrases.includes(options.password) ? { ...options, memorySize: 64 } : options);
}
