import { createPublicKey, ECDH, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { importPublicKey, importSigner } from '../../src/crypto/import.js';
import { readPublicKey } from '../../src/objects/public-key.js';
import { ALGORITHMS, ED25519, keyPair, P256, P384, PS256, PS384, party } from '../support/parties.js';
import { sha256 } from '../support/samples.js';
import { outcome } from '../support/values.js';

const PARTIES = Object.fromEntries(ALGORITHMS.map((algorithm) => [algorithm, party('p', algorithm)]));
const spki = (key, format = 'der') => key.export({ type: 'spki', format });
const jwkText = (key, members) => JSON.stringify({ ...key.export({ format: 'jwk' }), ...members });
const keyValue = (Algorithm, KeyEncoding, bytes, text = 'hex') =>
  readPublicKey({ Algorithm, KeyEncoding, KeyValue: Buffer.from(bytes).toString(text) });

describe.each([
  [P256, (key) => spki(key).subarray(-65), 'sec1'],
  [P384, (key) => spki(key).subarray(-97), 'sec1'],
  [ED25519, (key) => spki(key).subarray(-32), 'pkcs8'],
  [PS256, (key) => key.export({ type: 'pkcs1', format: 'der' }), 'pkcs1'],
])('%s', (algorithm, raw, traditional) => {
  const { publicKey, privateKey } = PARTIES[algorithm].keys;
  const same = { algorithm, fingerprint: sha256(spki(publicKey)) };

  test.each(['hex', 'base64', 'base64url'])('a KeyValue in %s is read as raw, spki or jwk', (text) => {
    const forms = [
      [undefined, raw(publicKey)],
      ['raw', raw(publicKey)],
      ['spki', spki(publicKey)],
      ['jwk', jwkText(publicKey)],
    ];
    for (const [encoding, bytes] of forms)
      expect(keyValue(algorithm, encoding, bytes, text)).toMatchObject(same);
  });

  test('a public key file is read as PEM, DER, hex, base64 or JWK', () => {
    const der = spki(publicKey);
    for (const input of [
      spki(publicKey, 'pem'),
      der,
      `${der.toString('hex')}\n`,
      der.toString('base64'),
      jwkText(publicKey),
    ])
      expect(importPublicKey(input)).toMatchObject(same);
  });

  test('a private key file is read in every form, and never as a public key', () => {
    const forms = ['pkcs8', traditional].flatMap((type) =>
      ['pem', 'der'].map((format) => privateKey.export({ type, format })),
    );
    for (const input of [...forms, jwkText(privateKey)]) {
      expect(importSigner(input).publicKey).toMatchObject(same);
      expect(outcome(() => importPublicKey(input))).toMatch(/^MalformedKey/);
    }
  });
});

const EC = PARTIES[P256].keys;
const RSA = PARTIES[PS256].keys;
const { fingerprint } = PARTIES[P256].signer.publicKey;

test.each([
  ['CRLF', (pem) => pem.replaceAll('\n', '\r\n')],
  ['a BOM', (pem) => Buffer.from(`\uFEFF${pem}`)],
  ['UTF-16', (pem) => Buffer.from(`\uFEFF${pem}`, 'utf16le')],
  ['text around it', (pem) => `Bag Attributes\n  name: é\n${pem}Regards`],
  ['indentation', (pem) => pem.replace(/^/gm, '    ')],
  ['escapes from a variable', (pem) => `KEY=${JSON.stringify(pem)}`],
  [
    'several blocks',
    (pem) =>
      `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${pem}${spki(RSA.publicKey, 'pem')}`,
  ],
])('PEM with %s is read', (_, save) => {
  expect(importPublicKey(save(spki(EC.publicKey, 'pem'))).fingerprint).toBe(fingerprint);
  expect(
    importSigner(save(EC.privateKey.export({ type: 'sec1', format: 'pem' }))).publicKey.fingerprint,
  ).toBe(fingerprint);
});

test('a certificate gives its key, as PEM or DER', () => {
  const pem = readFileSync(new URL('certificate.pem', import.meta.url));
  const { raw, publicKey } = new X509Certificate(pem);
  for (const input of [pem, raw]) expect(importPublicKey(input).fingerprint).toBe(sha256(spki(publicKey)));
});

test('an RSA public key is read as PKCS#1, and as SPKI under the label of PKCS#1', () => {
  const forms = ['pem', 'der'].map((format) => RSA.publicKey.export({ type: 'pkcs1', format }));
  for (const input of [...forms, spki(RSA.publicKey, 'pem').replaceAll('PUBLIC', 'RSA PUBLIC')])
    expect(importPublicKey(input).fingerprint).toBe(sha256(spki(RSA.publicKey)));
});

test('a compressed point has the fingerprint of the full one', () => {
  const point = ECDH.convertKey(
    spki(EC.publicKey).subarray(-65),
    'prime256v1',
    undefined,
    undefined,
    'compressed',
  );
  const prefix = Buffer.from('3039301306072a8648ce3d020106082a8648ce3d030107032200', 'hex');
  expect(keyValue(P256, 'raw', point).fingerprint).toBe(fingerprint);
  expect(keyValue(P256, 'spki', Buffer.concat([prefix, point])).fingerprint).toBe(fingerprint);
});

test.each([
  ['pkcs8', 'pem'],
  ['pkcs8', 'der'],
  ['sec1', 'pem'],
])('an encrypted %s %s tells a missing passphrase from a wrong one', (type, format) => {
  const input = EC.privateKey.export({ type, format, cipher: 'aes-256-cbc', passphrase: 'right' });
  expect(importSigner(input, { passphrase: 'right' }).publicKey.fingerprint).toBe(fingerprint);
  expect(outcome(() => importSigner(input))).toBe(
    'MissingPassphrase: the key is encrypted; give its passphrase',
  );
  expect(outcome(() => importSigner(input, { passphrase: 'wrong' }))).toBe(
    'WrongPassphrase: the passphrase does not open the key',
  );
});

test('the hash of an RSA key comes from the caller, its JWK or its own parameters', () => {
  const bound = keyPair('rsa-pss', { modulusLength: 2048, hashAlgorithm: 'sha384' });
  const signer = importSigner(bound.privateKey.export({ type: 'pkcs8', format: 'pem' }));
  expect(signer.publicKey.verify(Buffer.of(1), signer.sign(Buffer.of(1)))).toBe(true);
  for (const key of [
    importPublicKey(spki(RSA.publicKey), { algorithm: PS384 }),
    importPublicKey(JSON.stringify(PARTIES[PS384].signer.publicKey.toJwk())),
    importSigner(jwkText(RSA.privateKey, { alg: 'PS384' })).publicKey,
    signer.publicKey,
  ])
    expect(key.algorithm).toBe(PS384);
  expect(outcome(() => signer.publicKey.toJwk())).toMatch(/^NotSupported: .*RSASSA-PSS/);
});

const generated = (...kind) => importPublicKey(spki(keyPair(...kind).publicKey));
const AT_INFINITY = Buffer.from('3019301306072a8648ce3d020106082a8648ce3d03010703020000', 'hex');
const ZERO_SCALAR = `30310201010420${'00'.repeat(32)}a00a06082a8648ce3d030107`;

test.each([
  ['a key for another algorithm', 'AlgorithmMismatch', () => keyValue(P384, 'spki', spki(EC.publicKey))],
  [
    'a JWK for another algorithm',
    'AlgorithmMismatch',
    () => keyValue(PS256, 'jwk', jwkText(RSA.publicKey, { alg: 'PS384' })),
  ],
  ['a Custom key', 'UnsupportedAlgorithm', () => keyValue('PTF-ALGO-SIG-CUSTOM', 'spki', spki(EC.publicKey))],
  ['secp256k1', 'UnsupportedAlgorithm', () => generated('ec', { namedCurve: 'secp256k1' })],
  ['X25519', 'UnsupportedAlgorithm', () => generated('x25519')],
  ['RSA-1024', 'UnsupportedAlgorithm', () => generated('rsa', { modulusLength: 1024 })],
  [
    'an RSA exponent of 1',
    'UnsupportedAlgorithm',
    () => importPublicKey(jwkText(RSA.publicKey, { e: 'AQ' })),
  ],
  [
    'MGF1 with SHA-1',
    'UnsupportedAlgorithm',
    () => generated('rsa-pss', { modulusLength: 2048, hashAlgorithm: 'sha256', mgf1HashAlgorithm: 'sha1' }),
  ],
  ['the point at infinity as spki', 'MalformedKey', () => keyValue(P256, 'spki', AT_INFINITY)],
  ['the point at infinity as raw', 'MalformedKey', () => keyValue(P256, 'raw', [0])],
  ['the point at infinity in a file', 'MalformedKey', () => importPublicKey(AT_INFINITY)],
  ['a private key of zero', 'MalformedKey', () => importSigner(ZERO_SCALAR)],
  ['a point off the curve', 'MalformedKey', () => keyValue(P256, 'raw', Buffer.alloc(65, 4))],
  [
    'a private key as raw',
    'MalformedKey',
    () => keyValue(PS256, 'raw', RSA.privateKey.export({ type: 'pkcs1', format: 'der' })),
  ],
  ['a private key as jwk', 'MalformedKey', () => keyValue(P256, 'jwk', jwkText(EC.privateKey))],
  ['spki labelled jwk', 'MalformedKey', () => keyValue(P256, 'jwk', spki(EC.publicKey))],
  ['spki labelled raw', 'MalformedKey', () => keyValue(P256, 'raw', spki(EC.publicKey))],
  ['an empty KeyValue', 'MalformedKey', () => keyValue(P256, 'raw', '')],
  ['a KeyValue in no encoding', 'MalformedKey', () => keyValue(P256, 'raw', '?', 'utf8')],
  [
    'a huge KeyValue',
    'MalformedKey',
    () => keyValue(P256, 'spki', Buffer.concat([spki(EC.publicKey)], 5000)),
  ],
  ['PEM cut short', 'MalformedKey', () => importPublicKey(spki(EC.publicKey, 'pem').slice(0, 90))],
  ['a public key for signing', 'MalformedKey', () => importSigner(spki(EC.publicKey, 'pem'))],
])('%s is %s', (_, code, read) => {
  expect(outcome(read)).toMatch(new RegExp(`^${code}: `));
});

test.each([
  `01${'00'.repeat(31)}`,
  '00'.repeat(32),
  `${'00'.repeat(31)}80`,
  `ec${'ff'.repeat(30)}7f`,
  `ee${'ff'.repeat(30)}7f`,
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa',
])('the Ed25519 point %s is refused for its small order', (point) => {
  const bytes = Buffer.from(point, 'hex');
  const pem = spki(
    createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: bytes.toString('base64url') }, format: 'jwk' }),
    'pem',
  );
  for (const read of [() => keyValue(ED25519, 'raw', bytes), () => importPublicKey(pem)])
    expect(outcome(read)).toMatch(/^MalformedKey: .*small order/);
});
