import { subtle } from 'node:crypto';
import { encode, Tagged } from 'cborg';
import { expect, test } from 'vitest';
import { generateSigner } from '../../src/crypto/keys.js';
import { checkAttestationToken, createAttestationToken } from '../../src/objects/attestation-token.js';

const refusal = (code) => expect.objectContaining({ code });
const hex = (...parts) => Buffer.from(parts.join(''), 'hex');
const hexOf = (data) => Buffer.from(data).toString('hex');
const signer = generateSigner();
const identity = generateSigner('PTF-ALGO-SIG-ED25519').publicKey;
const challenge = new Uint8Array(32).fill(7);
const claims = { challenge, party: 'p', identitySpki: identity.spki, evidence: '{}', now: 1_700_000_000_999 };
const token = createAttestationToken(signer, claims);
const check = (bytes) => checkAttestationToken(bytes, signer.publicKey, challenge);

test('the bytes are those that RFC 9052 prescribes, and WebCrypto verifies them', async () => {
  const payload = hex(
    'a5',
    '061a6553f100',
    `0a5820${hexOf(challenge)}`,
    `190100582101${identity.fingerprint}`,
    `6a${hexOf('mpai-party')}6170`,
    `71${hexOf('mpai-ptf-evidence')}627b7d`,
  );
  const wrapped = `58${payload.length.toString(16)}${hexOf(payload)}`;
  expect(hexOf(token.subarray(0, -64))).toBe(`d28443a10126a0${wrapped}5840`);
  const how = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const key = await subtle.importKey('spki', signer.publicKey.spki, how, false, ['verify']);
  const signed = hex('846a', hexOf('Signature1'), '43a1012640', wrapped);
  expect(await subtle.verify(how, key, token.subarray(-64), signed)).toBe(true);
});

test.each([32, 48, 64])('a challenge of %i bytes gives back the claims', (size) => {
  const challenge = new Uint8Array(size);
  const made = createAttestationToken(signer, { ...claims, challenge });
  expect(checkAttestationToken(made, signer.publicKey, challenge)).toEqual({
    challenge,
    party: 'p',
    identityFingerprint: identity.fingerprint,
    evidence: '{}',
    issuedAtMs: 1_700_000_000_000,
  });
});

test('no token is made from bad input', () => {
  for (const bad of [{ challenge: new Uint8Array(33) }, { challenge: 'x'.repeat(32) }, { now: Number.NaN }])
    expect(() => createAttestationToken(signer, { ...claims, ...bad })).toThrow(refusal('InvalidArgument'));
  const other = generateSigner('PTF-ALGO-SIG-ECDSA-P384-SHA384');
  expect(() => createAttestationToken(other, claims)).toThrow(refusal('AlgorithmMismatch'));
});

test('another key or challenge is refused', () => {
  const { publicKey } = generateSigner();
  expect(() => checkAttestationToken(token, publicKey, challenge)).toThrow(refusal('InvalidSignature'));
  expect(() => checkAttestationToken(token, identity, challenge)).toThrow(refusal('AlgorithmMismatch'));
  expect(() => checkAttestationToken(token, signer.publicKey, new Uint8Array(32))).toThrow(
    refusal('InvalidChallenge'),
  );
});

test('every changed bit, and every cut, is refused', () => {
  for (let at = 0; at < token.length; at++) {
    expect(() => check(token.subarray(0, at))).toThrow(refusal('MalformedObject'));
    for (let bit = 0; bit < 8; bit++) {
      const changed = Uint8Array.from(token).with(at, token[at] ^ (1 << bit));
      expect(() => check(changed)).toThrow(
        refusal(expect.stringMatching(/^(MalformedObject|InvalidSignature)$/)),
      );
    }
  }
  expect(() => check(Buffer.concat([token, hex('00')]))).toThrow(refusal('MalformedObject'));
  expect(() => check(Buffer.alloc(100_000, 0x81))).toThrow(refusal('MalformedObject'));
  expect(() => check(Buffer.alloc(2 ** 20 + 1))).toThrow(refusal('LimitExceeded'));
});

test('a signed token must still have ES256 alone in its headers, and every claim', () => {
  const good = [
    [6, 1],
    [10, challenge],
    [256, new Uint8Array(33).fill(1)],
    ['mpai-party', 'p'],
    ['mpai-ptf-evidence', '{}'],
  ];
  function signed(entries, header = hex('a10126'), unprotected = new Map()) {
    const payload = encode(new Map(entries));
    const signature = signer.sign(encode(['Signature1', header, hex(''), payload]));
    return encode(new Tagged(18, [header, unprotected, payload, signature]));
  }
  expect(check(signed(good)).party).toBe('p');
  const bad = [
    signed(good, hex('a10127')),
    signed(good, hex('a10126'), new Map([[1, -8]])),
    signed([...good, [256, new Uint8Array(33)]]),
    ...good.flatMap(([label], at) => [signed(good.toSpliced(at, 1)), signed([...good, [label, -1]])]),
  ];
  for (const each of bad) expect(() => check(each)).toThrow(refusal('MalformedObject'));
});
