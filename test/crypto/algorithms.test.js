import { constants, sign, verify } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { AeadKey } from '../../src/crypto/aead.js';
import { ciphers, hashes, signatures } from '../../src/crypto/algorithms.js';
import { hash, hashMatches, sameSecret } from '../../src/crypto/hash.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { ED25519, P256, P384, PS256, PS384, party } from '../support/parties.js';
import { flipped, outcome } from '../support/values.js';

const hex = (text) => Buffer.from(text, 'hex');
const MESSAGE = Buffer.from('abc');
const pss = (saltLength) => ({ padding: constants.RSA_PKCS1_PSS_PADDING, saltLength });

describe.each([
  [P256, 'sha256', { dsaEncoding: 'ieee-p1363' }, [{ dsaEncoding: 'der' }]],
  [P384, 'sha384', { dsaEncoding: 'ieee-p1363' }, [{ dsaEncoding: 'der' }]],
  [ED25519, null, {}, []],
  [PS256, 'sha256', pss(32), [pss(20), {}]],
  [PS384, 'sha384', pss(48), [pss(32), {}]],
])('%s', (algorithm, digest, options, otherOptions) => {
  const { signer, keys } = party('p', algorithm);
  const theirs = (chosen) => sign(digest, MESSAGE, { key: keys.privateKey, ...chosen });

  test('agrees with node:crypto both ways', () => {
    expect(verify(digest, MESSAGE, { key: keys.publicKey, ...options }, signer.sign(MESSAGE))).toBe(true);
    expect(signer.publicKey.verify(MESSAGE, theirs(options))).toBe(true);
  });

  test('answers no to another message, signature, length or padding', () => {
    const good = theirs(options);
    expect(signer.publicKey.verify(flipped(MESSAGE), good)).toBe(false);
    const bad = [
      flipped(good),
      good.subarray(0, -1),
      Buffer.concat([good, hex('00')]),
      hex(''),
      Buffer.alloc(good.length),
    ];
    for (const signature of [...bad, ...otherOptions.map(theirs)])
      expect(signer.publicKey.verify(MESSAGE, signature)).toBe(false);
  });
});

test('an RSA signature that starts with a zero byte is good only with that byte', () => {
  const { signer } = party('p', PS256);
  let signature;
  do signature = signer.sign(MESSAGE);
  while (signature[0] !== 0);
  expect(signer.publicKey.verify(MESSAGE, signature)).toBe(true);
  expect(signer.publicKey.verify(MESSAGE, signature.subarray(1))).toBe(false);
});

test.each([
  [undefined, P256],
  [P384, P384],
  [ED25519, ED25519],
  [PS384, PS384],
])('a signer generated for %s is for %s', (asked, algorithm) => {
  const signer = generateSigner(asked);
  expect(signer.publicKey.algorithm).toBe(algorithm);
  expect(signer.publicKey.verify(MESSAGE, signer.sign(MESSAGE))).toBe(true);
});

// The hashes of "abc": NIST's examples for FIPS 180-4 and FIPS 202, and BLAKE3's.
test.each([
  ['SHA256', 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad'],
  [
    'SHA384',
    'cb00753f45a35e8bb5a03d699ac65007272c32ab0eded1631a8b605a43ff5bed8086072ba1e7cc2358baeca134c825a7',
  ],
  [
    'SHA512',
    'ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f',
  ],
  ['SHA3-256', '3a985da74fe225b2045c172d6bd390bd855f086e3e9d525b46bfe24511431532'],
  [
    'SHA3-512',
    'b751850b1a57168a5693cd924b6b096e08f621827444f70d884f5d0240d2712e10e116e9192af3c91a7ec57647e3934057340b4cf408d5a56592f8274eec53f0',
  ],
  ['BLAKE3', '6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85'],
])('%s gives its published hash, which is read as hex or base64url', (name, digest) => {
  const algorithm = `PTF-ALGO-HASH-${name}`;
  expect(Buffer.from(hash(algorithm, MESSAGE))).toEqual(hex(digest));
  const matches = (stated) => hashMatches(algorithm, MESSAGE, stated);
  expect([digest, digest.toUpperCase(), hex(digest).toString('base64url')].map(matches)).toEqual([
    true,
    true,
    true,
  ]);
  expect(['', digest.slice(0, 16), `${digest}00`, '?'].some(matches)).toBe(false);
});

describe.each([
  // Test case 14 of the GCM specification.
  ['AES-256-GCM', '00'.repeat(32), '00'.repeat(12), '', Buffer.alloc(16), 'd0d1c8a799996bf0265b98b5d48ab919'],
  // RFC 8439, 2.8.2.
  [
    'ChaCha20-Poly1305',
    '808182838485868788898a8b8c8d8e8f909192939495969798999a9b9c9d9e9f',
    '070000004041424344454647',
    '50515253c0c1c2c3c4c5c6c7',
    Buffer.from(
      "Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, sunscreen would be it.",
    ),
    '1ae10b594f09e26a7e902ecbd0600691',
  ],
])('%s', (cipher, secret, ivHex, aadHex, plaintext, tag) => {
  const [key, iv, aad] = [new AeadKey(cipher, hex(secret)), hex(ivHex), hex(aadHex)];
  const sealed = key.encrypt(iv, aad, plaintext);

  test('gives its published tag, after the ciphertext', () => {
    expect(sealed.subarray(plaintext.length)).toEqual(hex(tag));
    expect(key.decrypt(iv, aad, sealed)).toEqual(plaintext);
  });

  test('opens nothing that was changed or cut', () => {
    expect(key.decrypt(flipped(iv), aad, sealed)).toBeUndefined();
    expect(key.decrypt(iv, MESSAGE, sealed)).toBeUndefined();
    for (const at of sealed.keys()) {
      expect(key.decrypt(iv, aad, flipped(sealed, at))).toBeUndefined();
      expect(key.decrypt(iv, aad, sealed.subarray(0, at))).toBeUndefined();
    }
  });

  test('refuses a short key', () => {
    expect(outcome(() => new AeadKey(cipher, Buffer.alloc(16)))).toMatch(/^MalformedKey/);
  });
});

test.each([
  ...['DILITHIUM2', 'FALCON512', 'CUSTOM'].map((name) => [`PTF-ALGO-SIG-${name}`, signatures]),
  ...['Custom', 'none', 'constructor', 'PTF-ALGO-MAC-HMAC-SHA256'].map((name) => [name, signatures]),
  ...['Custom', 'PTF-ALGO-HASH-CUSTOM', 'SHA-1'].map((name) => [name, hashes]),
  ...['Custom', 'RSA-OAEP', 'PTF-ALGO-ENC-AES-256-CBC'].map((name) => [name, ciphers]),
])('%s is unsupported', (name, table) => {
  expect(outcome(() => table.supported(name))).toMatch(
    new RegExp(`^UnsupportedAlgorithm: .*"${name}".* use one of`),
  );
});

test('secrets are the same only if they are equal', () => {
  expect(['secret', 'secreT', 'secre', ''].map((guess) => sameSecret('secret', guess))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});
