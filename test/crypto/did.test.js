import { createPrivateKey, createPublicKey, ECDH } from 'node:crypto';
import { base58 } from '@scure/base';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveDid } from '../../src/crypto/did.js';
import { generateKeyPem } from '../support/certificates.js';

const didKey = (prefix, ...parts) =>
  `did:key:z${base58.encode(Buffer.concat([Buffer.from(prefix, 'hex'), ...parts]))}`;
const didJwk = (jwk) =>
  `did:jwk:${Buffer.from(typeof jwk === 'string' ? jwk : JSON.stringify(jwk)).toString('base64url')}`;

function makeKey(algorithm, prefix, curve) {
  const privateKey = createPrivateKey(generateKeyPem(algorithm));
  const key = createPublicKey(privateKey);
  const spki = key.export({ type: 'spki', format: 'der' });
  const jwk = key.export({ format: 'jwk' });
  let raw = jwk.n ? key.export({ type: 'pkcs1', format: 'der' }) : Buffer.from(jwk.x, 'base64url');
  if (curve) raw = ECDH.convertKey(spki.subarray(-2 * raw.length - 1), curve, null, null, 'compressed');
  return { algorithm, privateKey, spki, jwk, raw, did: didKey(prefix, raw) };
}

const ed25519 = makeKey('Ed25519', 'ed01');
const p256 = makeKey('P-256', '8024', 'prime256v1');
const rsa = makeKey('RSA', '8524');
const keys = [ed25519, p256, makeKey('P-384', '8124', 'secp384r1'), rsa];

test.each(keys)('both methods give a $algorithm key', ({ did, jwk, spki }) => {
  expect(resolveDid(did).spki).toEqual(spki);
  expect(resolveDid(didJwk(jwk)).spki).toEqual(spki);
  expect(resolveDid(didJwk({ ...jwk, use: 'sig', key_ops: ['verify'] })).spki).toEqual(spki);
});

test.each([
  ['did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK', 'ED25519'],
  ['did:key:zDnaerDaTF5BXEavCrfRZEk316dpbLsfPDZ3WJ5hRTPFU2169', 'ECDSA-P256-SHA256'],
  ['did:key:z82Lm1MpAkeJcix9K8TMiLd5NMAhnwkjjCBeWHXyu3U4oT2MVJJKXkcVBgjGhnLBn2Kaau9', 'ECDSA-P384-SHA384'],
  [didJwk({ ...rsa.jwk, alg: 'PS384' }), 'RSA-PSS-SHA384'],
  [didJwk({ ...ed25519.jwk, alg: 'Ed25519' }), 'ED25519'],
])('the DID fixes the algorithm (%#)', (did, algorithm) => {
  expect(resolveDid(did).algorithm).toBe(`PTF-ALGO-SIG-${algorithm}`);
});

const REFUSED = {
  UnsupportedFeature: [['method "web"', 'did:web:example.org']],
  UnsupportedAlgorithm: [
    ['type of key', didKey('e701', p256.raw)],
    ['type of key', didKey('ec01', ed25519.raw)],
    ['type of key', didJwk({ ...ed25519.jwk, crv: 'X25519' })],
    ['type of key', didJwk({ ...p256.jwk, crv: 'secp256k1' })],
    ['1024 bits', makeKey('RSA-1024', '8524').did],
    ['use PS256 or PS384', didJwk({ ...rsa.jwk, alg: 'RS256' })],
    ['use ES256', didJwk({ ...p256.jwk, alg: 'ECDH-ES' })],
  ],
  MalformedKey: [
    ['not a DID', ''],
    ['not a DID', 'did:key:'],
    ['not a DID', `${p256.did}\n`],
    ['longer than', `did:key:z${'2'.repeat(5000)}`],
    ['starts with z', p256.did.replace(':z', ':m')],
    ['not base58btc', `${p256.did}#key`],
    ['too short', 'did:key:z'],
    ['33 bytes, not 32', didKey('ed01', ed25519.raw, Buffer.of(0))],
    ['65 bytes, not 33', didKey('8024', p256.spki.subarray(-65))],
    ['no valid key', didKey('8024', Buffer.of(2), Buffer.alloc(32, 0xff))],
    ['private key', didKey('8026', ed25519.raw)],
    ['no valid key', didKey('8524', rsa.raw, Buffer.of(0))],
    ['no valid key', didKey('8524', rsa.privateKey.export({ type: 'pkcs1', format: 'der' }))],
    ['base64url', `${didJwk(p256.jwk)}#0`],
    ['not valid JSON', didJwk('{"kty":"EC","kty":"RSA"}')],
    ['no JWK', didJwk([])],
    ['private key', didJwk(p256.privateKey.export({ format: 'jwk' }))],
    ['private key', didJwk({ ...rsa.jwk, p: 'AQ' })],
    ['private key', didJwk({ kty: 'oct', k: 'AQ' })],
    ['not for verifying', didJwk({ ...p256.jwk, use: 'enc' })],
    ['not for verifying', didJwk({ ...p256.jwk, key_ops: ['deriveKey'] })],
    ['no valid key', didJwk({ ...p256.jwk, y: p256.jwk.x })],
  ],
};

for (const [code, rows] of Object.entries(REFUSED)) {
  test.each(rows)(`${code}: %s`, (message, did) => {
    const expected = { name: 'TrustError', code, message: expect.stringContaining(message) };
    expect(() => resolveDid(did)).toThrow(expect.objectContaining(expected));
  });
}

test('a changed character gives a key or one of the three refusals', () => {
  const dids = fc.constantFrom(...keys.flatMap(({ did, jwk }) => [did, didJwk(jwk)]));
  const property = fc.property(dids, fc.nat(), fc.string({ maxLength: 2 }), (did, at, text) => {
    try {
      resolveDid(did.slice(0, at % did.length) + text + did.slice((at % did.length) + 1));
    } catch (error) {
      expect(Object.keys(REFUSED)).toContain(error.code);
    }
  });
  fc.assert(property, { seed: 58, numRuns: 3000 });
});
