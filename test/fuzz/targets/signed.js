// Whatever is signed or sealed must come out as it went in, or not at all.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { BackupWriter, openBackup } from '../../../src/authority/backup-format.js';
import { Keyring } from '../../../src/authority/keyring.js';
import { importPublicKey } from '../../../src/crypto/import.js';
import { checkAttestationToken } from '../../../src/objects/attestation-token.js';
import { checkQuote } from '../../../src/verify/tpm-quote.js';
import { readQuote, readSignature } from '../../../src/verify/tpm-structures.js';
import { quickArgon2 } from '../../support/quick-argon2.js';
import { quoteValue } from '../../support/tpm.js';
import { attempt } from '../attempt.js';
import { nearBytes } from '../near.js';
import { SAMPLES } from '../samples.js';

const hex = (text) => Buffer.from(text, 'hex');

const TOKEN = Buffer.from(SAMPLES.token.bytes, 'base64');
const TOKEN_KEY = importPublicKey(JSON.stringify(SAMPLES.token.key));

export const attestationToken = {
  runs: 200,
  inputs: nearBytes(fc.constant(TOKEN), ['\xd2', '\x84', '\xa0', '\x9f', '\x5f', '\x58', '\x5b', '\xf6']),
  check(token) {
    const { refusal } = attempt(() => checkAttestationToken(token, TOKEN_KEY, hex(SAMPLES.token.challenge)));
    assert.equal(!refusal, token.equals(TOKEN), refusal);
    return !refusal;
  },
};

const tpm = JSON.parse(readFileSync(new URL('../../verify/tpm-quote.json', import.meta.url), 'utf8'));
const QUOTE = { attest: hex(tpm.value.Quote), signature: hex(tpm.value.Signature) };

export const tpmQuote = {
  runs: 100,
  inputs: fc.oneof(
    ...Object.entries(QUOTE).map(([part, bytes]) =>
      nearBytes(fc.constant(bytes), ['\0\x14', '\0\x20', '\0\x21']).map((near) => ({
        ...QUOTE,
        [part]: near,
      })),
    ),
  ),
  check({ attest, signature }) {
    attempt(() => readQuote(attest));
    attempt(() => readSignature(signature));
    const value = quoteValue({ attest, signature, certificate: hex(tpm.value.AttestationKeyCertificate) });
    const log = tpm.measurements.map(({ register, digest }) => ({ register, digest: hex(digest) }));
    const trust = { attestationKeys: [tpm.fingerprint], roots: [], now: Date.parse(tpm.time) };
    const { refusal } = attempt(() => checkQuote(value, log, hex(tpm.nonce), trust));
    assert.equal(!refusal, attest.equals(QUOTE.attest) && signature.equals(QUOTE.signature), refusal);
    return !refusal;
  },
};

const PASSPHRASE = 'for the fuzzer';
quickArgon2(PASSPHRASE);
const [keyring] = await Keyring.create({});
const ROWS = ['one', 'two', 'three'].map((table) => ({ table, rows: [{ id: 1, data: Buffer.from(table) }] }));
const writer = await BackupWriter.create(keyring, PASSPHRASE);
const PARTS = await Readable.from(
  writer.write(
    { Format: 1, MadeAt: SAMPLES.time },
    ROWS.map(({ table, rows: [row] }) => ({ table, row })),
  ),
).toArray();
const BACKUP = Buffer.concat(PARTS);

/** As a pipe would, it gives at most so many bytes at a time. */
function handleOf(bytes, most) {
  let at = 0;
  return {
    async read(target, offset = 0, length = target.length) {
      const bytesRead = bytes.copy(target, offset, at, at + Math.min(length, most));
      at += bytesRead;
      return { bytesRead };
    },
  };
}

export const backup = {
  runs: 100,
  inputs: fc.tuple(
    fc.oneof(
      { arbitrary: nearBytes(fc.constant(BACKUP)), weight: 4 },
      fc.constantFrom(...PARTS).map((part) => Buffer.concat([BACKUP, part])),
      fc.shuffledSubarray(PARTS.slice(1)).map((frames) => Buffer.concat([PARTS[0], ...frames])),
    ),
    fc.integer({ min: 1, max: 200 }),
  ),
  async check([bytes, most]) {
    const read = [];
    const { refusal } = await attempt(async () => {
      const { batches } = await openBackup(handleOf(bytes, most), async () => keyring);
      for await (const batch of batches) read.push(batch);
    });
    assert.equal(!refusal, bytes.equals(BACKUP), refusal);
    assert.deepEqual(read, refusal ? ROWS.slice(0, read.length) : ROWS);
    return !refusal;
  },
};
