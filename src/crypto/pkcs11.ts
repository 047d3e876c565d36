import { quote } from '../errors.js';
import type { SignatureAlgorithm } from './algorithms.js';
import type { Signer } from './keys.js';
import { attempt, fail } from './pkcs11-failure.js';
import { findKeys, generatePair, loadPair, signWith } from './pkcs11-keys.js';
import { type Login, logIn, type Pkcs11Settings, release } from './pkcs11-login.js';

export type { Pkcs11Settings };

/**
 * Signing keys that stay inside a PKCS#11 token. Calls block until the token answers.
 * Every failure, also of a signer, is a TrustError `KeyStoreFailed`.
 */
export class Pkcs11Token {
  #login: Login | undefined;

  private constructor(login: Login) {
    this.#login = login;
  }

  /** A wrong PIN counts towards the token's lock-out: do not retry one. */
  static open(settings: Pkcs11Settings): Pkcs11Token {
    return attempt(`open the token ${quote(settings.token)}`, () => new Pkcs11Token(logIn(settings)));
  }

  /** Makes a key that persists and cannot leave the token. The label must be unused. */
  generate(label: string, algorithm: SignatureAlgorithm): Signer {
    this.#use('generate', label, (login) => {
      if (findKeys(login, label).length > 0) fail('a key has this label already');
      generatePair(login, label, algorithm);
    });
    return this.signer(label, algorithm);
  }

  /** Works until the key is destroyed or this token is closed. Refuses a key that could be read out. */
  signer(label: string, algorithm: SignatureAlgorithm): Signer {
    const pair = this.#use('load', label, (login) => loadPair(login, label, algorithm));
    const sign = (bytes: Uint8Array) =>
      this.#use('sign with', label, (login) => signWith(login, pair, bytes));
    return Object.freeze({ publicKey: pair.publicKey, sign });
  }

  /** Erases the key for good. */
  destroy(label: string): void {
    this.#use('destroy', label, (login) => {
      const keys = findKeys(login, label);
      if (keys.length === 0) fail('there is no such key');
      for (const key of keys) login.api.C_DestroyObject(login.session, key);
    });
  }

  /** Others who opened the same token can go on. Closing again does nothing. */
  close(): void {
    const login = this.#login;
    this.#login = undefined;
    if (login) attempt(`close the token ${quote(login.token)}`, () => release(login));
  }

  #use<T>(verb: string, label: string, work: (login: Login) => T): T {
    return attempt(`${verb} the key ${quote(label)}`, () => work(this.#login ?? fail('the token is closed')));
  }
}
