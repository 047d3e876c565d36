import { expect, test } from 'vitest';
import { checkAnnouncement, createAgreementKey } from '../../src/index.js';
import { identityOf } from '../support/channel.js';
import { keyPair, P256, PS256, party } from '../support/parties.js';
import { resigned } from '../support/samples.js';

const SECRET = new Uint8Array(32).fill(7);
const RSA_READER = party('aim/rsa', PS256);
const RSA_KEY = await createAgreementKey(RSA_READER, 'run');
const EC_READER = party('aim/ec', P256);
const EC_KEY = await createAgreementKey(EC_READER, 'run');
const wrap = (announcement, reader) =>
  checkAnnouncement(announcement, identityOf(reader), 'run').wrap(SECRET);

test.each([
  ['RSA-OAEP-256', RSA_READER, RSA_KEY, EC_KEY],
  ['ECDH-ES', EC_READER, EC_KEY, RSA_KEY],
])('a key wrapped with %s opens for its reader only', async (alg, reader, key, other) => {
  const jwe = await wrap(key.announcement, reader);
  const [header, ...rest] = jwe.split('.');
  expect(JSON.parse(Buffer.from(header, 'base64url'))).toMatchObject({ alg, enc: 'A256GCM' });
  expect(new Uint8Array(await key.unwrap(jwe))).toEqual(SECRET);
  const untagged = [header, ...rest.slice(0, -1), 'A'.repeat(22)].join('.');
  for (const attempt of [() => other.unwrap(jwe), () => key.unwrap(untagged)])
    await expect(attempt()).rejects.toMatchObject({ code: 'DecryptionFailed' });
});

test('an RSA reader does not decrypt with the key that it signs with', () => {
  expect(RSA_KEY.announcement.AgreementKey.n).not.toBe(RSA_READER.signer.publicKey.toJwk().n);
});

test('nothing is wrapped for a small RSA key', async () => {
  const { n } = keyPair('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'jwk' });
  const announcement = resigned(RSA_KEY.announcement, { 'AgreementKey.n': n }, RSA_READER);
  await expect(wrap(announcement, RSA_READER)).rejects.toMatchObject({ code: 'MalformedKey' });
});
