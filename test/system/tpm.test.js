import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { checkQuote } from '../../src/verify/tpm-quote.js';
import { quoteValue, startTpm } from '../support/tpm.js';

const nonce = randomBytes(32);
const refusal = (text) =>
  expect.objectContaining({ code: 'InvalidQuote', message: expect.stringContaining(text) });

async function measuredTpm(keyOptions) {
  const tpm = await startTpm();
  const key = tpm.attestationKey(keyOptions);
  const log = [tpm.extend(11, 'model'), tpm.extend(10, 'controller'), tpm.extend(10, 'module')];
  const trust = { attestationKeys: [], roots: [tpm.root], now: Date.now() };
  return { tpm, key, log, trust };
}

const bareEcdsa = (signature) => Buffer.concat([signature.subarray(6, 38), signature.subarray(40)]);
const bareRsa = (signature) => signature.subarray(6);

describe.each([
  { type: 'ecc256', scheme: 'ecdsa', bare: bareEcdsa },
  { type: 'rsa2048', scheme: 'rsassa', bare: bareRsa },
  { type: 'rsa2048', scheme: 'rsapss', bare: bareRsa },
])('a quote by $scheme', ({ bare, ...keyOptions }) => {
  test('passes with a certified or pinned key, and a wrapped or bare signature', async () => {
    const { key, log, trust } = await measuredTpm(keyOptions);
    const quote = key.quote(nonce, [10, 11]);
    checkQuote(quote.value, log, nonce, trust);
    checkQuote(quote.value, log, nonce, { ...trust, roots: [], attestationKeys: [key.fingerprint] });
    checkQuote(quoteValue({ ...quote, signature: bare(quote.signature) }), log, nonce, trust);
  });

  test("is refused with another quote's signature", async () => {
    const { key, log, trust } = await measuredTpm(keyOptions);
    const quote = key.quote(nonce, [10, 11]);
    const { signature: other } = key.quote(randomBytes(32), [10, 11]);
    for (const signature of [other, bare(other)]) {
      expect(() => checkQuote(quoteValue({ ...quote, signature }), log, nonce, trust)).toThrow(
        refusal("signature is not the attestation key's"),
      );
    }
  });
});

test.each([
  [{ hash: 'sha1' }, 'a hash other than SHA-256'],
  [{ type: 'rsa2048', scheme: 'rsassa', hash: 'sha1' }, 'a hash other than SHA-256'],
  [{ type: 'rsa1024', scheme: 'rsassa' }, 'an RSA key of 1024 bits'],
  [{ type: 'ecc384' }, 'neither P-256 nor RSA'],
])('a quote by the key %j is refused', async (keyOptions, reason) => {
  const { key, log, trust } = await measuredTpm(keyOptions);
  expect(() => checkQuote(key.quote(nonce, [10, 11]).value, log, nonce, trust)).toThrow(refusal(reason));
});

test('a measurement cannot be left out of the log', async () => {
  const { tpm, key, log, trust } = await measuredTpm();
  const unwanted = tpm.extend(10, 'unwanted');
  const { value } = key.quote(nonce, [10, 11]);
  checkQuote(value, [...log, unwanted], nonce, trust);
  expect(() => checkQuote(value, log, nonce, trust)).toThrow(refusal('does not give the quoted digest'));
});

test.each([16, 23])('register %i, whose past software can erase, is refused', async (register) => {
  const { tpm, key, trust } = await measuredTpm();
  tpm.extend(register, 'unwanted');
  tpm.run(`tpm2_pcrreset ${register}`);
  const log = [tpm.extend(register, 'wanted')];
  expect(() => checkQuote(key.quote(nonce, [register]).value, log, nonce, trust)).toThrow(
    refusal(`register ${register} is not one of 0 to 15`),
  );
});

test('a quote of the SHA-1 bank is refused', async () => {
  const { key, log, trust } = await measuredTpm();
  expect(() => checkQuote(key.quote(nonce, [10, 11], { bank: 'sha1' }).value, log, nonce, trust)).toThrow(
    refusal('the SHA-256 bank and no other'),
  );
});

test("a quote from another maker's TPM is refused", async () => {
  const { key, log, trust } = await measuredTpm();
  const { root } = await startTpm();
  expect(() => checkQuote(key.quote(nonce, [10, 11]).value, log, nonce, { ...trust, roots: [root] })).toThrow(
    refusal('neither pinned nor certified'),
  );
});
