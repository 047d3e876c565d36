import assert from 'node:assert/strict';
import { createPublicKey, ECDH, X509Certificate } from 'node:crypto';
import { base58 } from '@scure/base';
import fc from 'fast-check';
import { findCertificates, readPem, readPemOrDer } from '../../../src/authority/x509-certificate.js';
import { resolveDid } from '../../../src/crypto/did.js';
import { pemBlocks } from '../../../src/crypto/pem.js';
import { attempt, holds } from '../attempt.js';
import { nearBytes, nearDer, nearText, nearValue } from '../near.js';
import { SAMPLES } from '../samples.js';

const CERTIFICATES = [SAMPLES.root, SAMPLES.constrained];
const RAW = CERTIFICATES.map((pem) => new X509Certificate(pem).raw);

export const pem = {
  runs: 100,
  inputs: nearText(
    fc
      .tuple(fc.shuffledSubarray(CERTIFICATES, { minLength: 1 }), fc.constantFrom('\n', '\r\n', '\\n'))
      .map(([blocks, newline]) => blocks.join('').replaceAll('\n', newline)),
    ['-----BEGIN CERTIFICATE-----', '-----END CERTIFICATE-----', '-', '"', '=', '\\n', '\r', '\n'],
  ),
  check(text) {
    const blocks = pemBlocks(text, /CERTIFICATE/);
    for (const block of blocks) assert.match(block, /^-----BEGIN.*\n-----END[^\n]*\n$/s);
    const { value: read, refusal } = attempt(() => findCertificates('it', text).map(readPem));
    if (CERTIFICATES.includes(text.replace(/\r\n|\\n/g, '\n'))) assert.equal(read?.length, 1, refusal);
    // Each certificate is one that the text spells out.
    const letters = text.replace(/\\[rn]|[^\w+/-]/g, '');
    for (const { native } of read ?? [])
      holds(
        letters
          .replaceAll('-', '+')
          .replaceAll('_', '/')
          .includes(native.raw.toString('base64').replace(/=+$/, '')),
      );
    return !refusal;
  },
};

export const certificate = {
  runs: 100,
  inputs: fc.oneof(nearBytes(fc.constantFrom(...RAW)), ...RAW.map(nearDer)),
  check(der) {
    const { value, refusal } = attempt(() => readPemOrDer(der));
    if (RAW.some((raw) => raw.equals(der))) assert.ifError(refusal);
    if (refusal) return false;
    // OpenSSL checks the signature, so it must see the same bytes, key and times.
    const native = new X509Certificate(der);
    assert.deepEqual(native.raw, der);
    holds(
      createPublicKey({ key: value.publicKey.spki, format: 'der', type: 'spki' }).equals(native.publicKey),
    );
    if (native.ca) holds(value.isCa);
    for (const [ours, theirs] of [
      [value.notBefore, native.validFrom],
      [value.notAfter, native.validTo],
    ])
      assert.equal(ours, Date.parse(theirs), theirs);
    return true;
  },
};

/** The bytes of the one did:key that a key has. */
function multicodecOf(jwk) {
  const part = (name) => Buffer.from(jwk[name], 'base64url');
  const join = (prefix, raw) => Buffer.concat([Buffer.from(prefix, 'hex'), raw]);
  if (jwk.kty === 'OKP') return join('ed01', part('x'));
  if (jwk.kty === 'RSA')
    return join(
      '8524',
      createPublicKey({ key: jwk, format: 'jwk' }).export({ type: 'pkcs1', format: 'der' }),
    );
  const [prefix, curve] = jwk.crv === 'P-256' ? ['8024', 'prime256v1'] : ['8124', 'secp384r1'];
  const point = Buffer.concat([Buffer.of(4), part('x'), part('y')]);
  return join(prefix, ECDH.convertKey(point, curve, null, null, 'compressed'));
}

const didKey = (bytes) => `did:key:z${base58.encode(bytes)}`;
const didJwk = (jwk) => `did:jwk:${Buffer.from(JSON.stringify(jwk)).toString('base64url')}`;
const jwks = fc.constantFrom(...SAMPLES.jwks);
const DIDS = SAMPLES.jwks.flatMap((jwk) => [didKey(multicodecOf(jwk)), didJwk(jwk)]);

export const did = {
  runs: 200,
  inputs: fc.oneof(
    nearText(fc.constantFrom(...DIDS), [...'1zA:#=-', 'web']),
    nearBytes(jwks.map(multicodecOf)).map(didKey),
    nearValue(jwks, ['EC', 'OKP', 'RSA', 'P-256', 'P-384', 'AQAB', 'AA']).map(didJwk),
  ),
  check(text) {
    const { value, refusal } = attempt(() => resolveDid(text));
    if (DIDS.includes(text)) assert.ifError(refusal);
    if (refusal) return false;
    if (text.startsWith('did:key')) assert.equal(didKey(multicodecOf(value.toJwk())), text);
    else {
      const key = JSON.parse(Buffer.from(text.slice('did:jwk:'.length), 'base64url'));
      assert.deepEqual(
        value.spki,
        createPublicKey({ key, format: 'jwk' }).export({ type: 'spki', format: 'der' }),
      );
    }
    return true;
  },
};
