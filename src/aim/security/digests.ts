import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { Hasher } from '../../crypto/hash.js';
import { TrustError } from '../../errors.js';
import { type HashName, nativeHash } from './algorithms.js';
import { bytes } from './arguments.js';
import type { Key, Keyring } from './keyring.js';
import { Operation } from './operation.js';

interface Digesting {
  update(input: Uint8Array): this;
  abort(): void;
}

interface Computing extends Digesting {
  finish(): Uint8Array;
}

interface Verifying extends Digesting {
  /** Returns nothing, and throws `InvalidSignature` unless the whole of `expected` matches. */
  verify(expected: Uint8Array): void;
}

export interface HashApi {
  compute(algorithm: HashName, input: Uint8Array): Uint8Array;
  start(algorithm: HashName): Computing & Verifying;
}

export interface MacApi {
  sign(key: Key, input: Uint8Array): Uint8Array;
  /** Returns nothing, and throws `InvalidSignature` unless the whole of `mac` matches. */
  verify(key: Key, input: Uint8Array, mac: Uint8Array): void;
  startSign(key: Key): Computing;
  startVerify(key: Key): Verifying;
}

export function hashApi(): HashApi {
  function start(algorithm: HashName): Computing & Verifying {
    const operation = new Operation<Hasher>(createHash(nativeHash(algorithm)));
    return { ...computing(operation), ...verifying(operation) };
  }
  return { start, compute: (algorithm, input) => start(algorithm).update(input).finish() };
}

export function macApi(keyring: Keyring): MacApi {
  function start(key: Key, usage: 'sign' | 'verify'): Operation<Hasher> {
    const { facts, encoded } = keyring.use(key, 'mac', usage);
    return new Operation<Hasher>(createHmac(facts.digest, encoded), () => keyring.material(key));
  }
  const startSign = (key: Key) => computing(start(key, 'sign'));
  // It has no `finish`, with which a key that may only verify could sign.
  const startVerify = (key: Key) => verifying(start(key, 'verify'));
  return {
    startSign,
    startVerify,
    sign: (key, input) => startSign(key).update(input).finish(),
    verify: (key, input, mac) => startVerify(key).update(input).verify(mac),
  };
}

function digesting(operation: Operation<Hasher>) {
  return {
    update<This>(this: This, input: Uint8Array): This {
      operation.step((hasher) => hasher.update(bytes('the input', input)));
      return this;
    },
    abort: () => operation.abort(),
  };
}

function computing(operation: Operation<Hasher>) {
  return { ...digesting(operation), finish: () => operation.finish((hasher) => hasher.digest()) };
}

function verifying(operation: Operation<Hasher>) {
  function verify(expected: Uint8Array): void {
    const actual = operation.finish((hasher) => hasher.digest());
    if (bytes('the expected value', expected).length !== actual.length || !timingSafeEqual(actual, expected))
      throw new TrustError('InvalidSignature', 'the hash or MAC does not match the input');
  }
  return { ...digesting(operation), verify };
}
