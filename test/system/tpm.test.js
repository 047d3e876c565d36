import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { createAttestation, quoteNonce } from '../../src/index.js';
import { checkQuote } from '../../src/verify/tpm-quote.js';
import { party } from '../support/parties.js';
import { CHALLENGE, pipeline, profile } from '../support/pipeline.js';
import { INSTANCE } from '../support/samples.js';
import { quoteValue, startTpm } from '../support/tpm.js';
import { reasonOf } from '../support/values.js';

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

/** Each number follows its length, and may lack its leading zeros. */
function bareEcdsa(signature) {
  const endOfR = 6 + signature.readUInt16BE(4);
  const numbers = [signature.subarray(6, endOfR), signature.subarray(endOfR + 2)];
  return Buffer.concat(numbers.flatMap((number) => [Buffer.alloc(32 - number.length), number]));
}
const bareRsa = (signature) => signature.subarray(6);

describe.each([
  { type: 'ecc256', scheme: 'ecdsa', bare: bareEcdsa },
  { type: 'rsa2048', scheme: 'rsassa', bare: bareRsa },
  { type: 'rsa2048', scheme: 'rsapss', bare: bareRsa },
])('a quote by $scheme', ({ bare, ...keyOptions }) => {
  test('passes with a certified or pinned key, and a wrapped or bare signature', async () => {
    const { key, log, trust } = await measuredTpm(keyOptions);
    const quote = key.quote(nonce, [10, 11]);
    for (const [value, trusting] of [
      [quote.value, trust],
      [quote.value, { ...trust, roots: [], attestationKeys: [key.fingerprint] }],
      [quoteValue({ ...quote, signature: bare(quote.signature) }), trust],
    ])
      expect(() => checkQuote(value, log, nonce, trusting)).not.toThrow();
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

test('the pipeline takes a quote only for its own challenge, instance and approved measurements', async () => {
  const { tpm, key, log } = await measuredTpm();
  const [QUOTE, RUNTIME] = ['AIF-EVID-TPM-QUOTE', 'AIF-EVID-RUNTIME-MEASUREMENT'];
  // The maker's certificates are dated by the real clock.
  const now = Date.now();
  const judge = ({
    challenge = CHALLENGE,
    holder = INSTANCE,
    shown = log,
    approved = log,
    quotes = 1,
    trusted = `AttestationRoot=${tpm.root}`,
  }) => {
    const { value } = key.quote(quoteNonce(challenge, holder.signer.publicKey), [10, 11]);
    const items = [
      ...Array(quotes).fill({ type: QUOTE, quote: value }),
      ...shown.map(({ register, digest }) => ({ type: RUNTIME, name: `${register} part`, sha256: digest })),
    ];
    const RequiredEvidence = [
      QUOTE,
      trusted,
      ...approved.map(({ digest }) => `${RUNTIME}=${digest.toString('hex')}`),
    ];
    const policies = [profile('Deployment', { RequiredEvidence })];
    return reasonOf(pipeline({ now, policies, evidence: createAttestation(INSTANCE, items, { now }) }));
  };
  for (const [changes, reason] of [
    [{}, 'valid'],
    [{ trusted: `AttestationKey=${key.fingerprint}` }, 'valid'],
    [{ trusted: `AttestationKey=${'00'.repeat(32)}` }, 'InvalidQuote'],
    [{ challenge: { ...CHALLENGE, challenge: 'an earlier one' } }, 'InvalidQuote'],
    [{ holder: party(INSTANCE.id) }, 'InvalidQuote'],
    [{ shown: log.slice(0, -1) }, 'InvalidQuote'],
    [{ approved: log.slice(0, -1) }, 'InvalidEvidenceHash'],
    [{ quotes: 0 }, 'MissingEvidence'],
    [{ quotes: 2 }, 'InvalidQuote'],
  ])
    expect(judge(changes), Object.keys(changes).join()).toBe(reason);
});
