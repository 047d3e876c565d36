import { createDecipheriv } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import {
  Checker,
  checkAnnouncement,
  chooseSuite,
  createAgreementKey,
  messageFromJson,
  messageToJson,
  Opener,
} from '../../src/index.js';
import { channel, identityOf, SENDER, STREAM } from '../support/channel.js';
import { ALGORITHMS, ED25519, P256, P384, PS256, party } from '../support/parties.js';
import { EDITIONS, resigned, sha256 } from '../support/samples.js';
import { edited, flipped, outcome } from '../support/values.js';

const TEXT = Buffer.from('a plaintext that nobody else may see');
const STRANGER = party(STREAM.sender);
const SENDERS = Object.fromEntries(
  ALGORITHMS.map((algorithm) => [algorithm, party(STREAM.sender, algorithm)]),
);
const HASHES = ['SHA256', 'SHA384', 'SHA512', 'SHA3-256', 'SHA3-512', 'BLAKE3'];
const NAMEABLE = {
  prose: [P256, ED25519, PS256, 'SHA256', 'SHA384', 'SHA512', 'BLAKE3'],
  schema: [...ALGORITHMS, 'SHA256', 'SHA3-256', 'BLAKE3'],
};
const refusal = (code) => new RegExp(`^${code}: `);

describe.each(EDITIONS)('the %s edition', (edition) => {
  test.each(ALGORITHMS.flatMap((signature) => HASHES.map((hash) => [signature, hash])))(
    '%s and %s carry a message, or are refused at set-up',
    async (signature, hash) => {
      for (const cipher of ['AES-256-GCM', 'ChaCha20-Poly1305']) {
        const suite = { edition, signature, hash: `PTF-ALGO-HASH-${hash}`, cipher };
        if (![signature, hash].every((name) => NAMEABLE[edition].includes(name))) {
          expect(outcome(() => chooseSuite(suite))).toMatch(refusal('UnsupportedAlgorithm'));
          continue;
        }
        const { sealer, checker, openers, startEpoch } = await channel({ suite, sender: SENDERS[signature] });
        await startEpoch();
        const message = messageFromJson(JSON.parse(JSON.stringify(messageToJson(sealer.seal(TEXT, 'Text')))));
        expect(checker.checkMessage(message).binding).toMatchObject({ Sequence: 1, DataType: 'Text' });
        for (const opener of openers)
          expect(opener.open(message)).toEqual({
            sequence: 1,
            end: false,
            endOfRound: false,
            dataType: 'Text',
            plaintext: TEXT,
          });
      }
    },
  );

  const prose = edition === 'prose';
  const inside = (changes) =>
    Object.fromEntries(Object.entries(changes).map(([at, value]) => [prose ? `Security.${at}` : at, value]));
  const parts = ({ security }) => security.Security ?? security;
  const unsigned = (changes) => (message) => ({
    ...message,
    security: edited(message.security, inside(changes)),
  });
  const signed =
    (changes, by = SENDER) =>
    (message) => ({ ...message, security: resigned(message.security, inside(changes), by) });
  const bound = (changes) => (message) =>
    signed({
      'Encryption.AAD': btoa(
        JSON.stringify({ ...JSON.parse(atob(parts(message).Encryption.AAD)), ...changes }),
      ),
    })(message);
  const carrying = (payload) => (message) => ({
    ...signed({ 'Integrity.Hash.Value': sha256(payload) })(message),
    payload,
  });
  const cipher = (name) => signed({ 'Encryption.Algorithm': prose ? name : [name] });

  test('a message is laid out as documented', async () => {
    const { sealer, keys } = await channel({ suite: { edition } });
    const key = await keys[0].unwrap((await sealer.startEpoch()).Readers[0].Key);
    const message = sealer.seal(TEXT, 'Text');
    const { Encryption, Integrity } = parts(message);
    expect(Integrity.Hash.Value).toBe(sha256(message.payload));
    expect(Encryption.IV).toBe('000000000000000000000001');
    expect(atob(Encryption.AAD)).toBe(
      '{"DataType":"Text","Epoch":1,"Kind":"data","Port":"Out","Run":"run-1","Sender":"aim/sender","Sequence":1,"Type":"mpai-ptf/frame","Version":1}',
    );
    const decipher = createDecipheriv('aes-256-gcm', key, Buffer.from(Encryption.IV, 'hex'));
    decipher.setAAD(Buffer.from(Encryption.AAD, 'base64')).setAuthTag(message.payload.subarray(-16));
    expect(Buffer.concat([decipher.update(message.payload.subarray(0, -16)), decipher.final()])).toEqual(
      TEXT,
    );
  });

  test.each([
    [
      'an altered payload',
      'InvalidMessageHash',
      (message) => ({ ...message, payload: flipped(message.payload) }),
    ],
    ['an altered Security object', 'InvalidMessageSignature', unsigned({ 'Identity.Issuer': 'urn:other' })],
    ['no Security object', 'MalformedObject', (message) => ({ ...message, security: null })],
    ['no signature', 'UnsignedMessage', unsigned({ 'Integrity.Signature': undefined })],
    ['a signature by another key', 'InvalidMessageSignature', signed({}, STRANGER)],
    [
      'another signer named',
      'SignerMismatch',
      signed({ [prose ? 'Integrity.Signature.PublicKeyId' : 'Integrity.KeyID']: 'x' }),
    ],
    ['no Encryption', 'UnencryptedMessage', signed({ Encryption: undefined })],
    ['no AAD', 'UnencryptedMessage', signed({ 'Encryption.AAD': undefined })],
    ['no room for a tag', 'UnencryptedMessage', carrying(Buffer.alloc(15))],
    ['an IV of its own choice', 'UnencryptedMessage', signed({ 'Encryption.IV': '00'.repeat(12) })],
    ["a cipher that is not the epoch's", 'UnencryptedMessage', cipher('ChaCha20-Poly1305')],
    ['a Custom cipher', 'UnsupportedAlgorithm', cipher('Custom')],
    ['an AAD of another version', 'MalformedObject', bound({ Version: 2 })],
    ['another run', 'UndeclaredChannel', bound({ Run: 'run-2' })],
    ['another port', 'UndeclaredChannel', bound({ Port: 'Other' })],
    ['another type', 'WrongDataType', bound({ DataType: 'Video' })],
    ['content in an end frame', 'WrongDataType', bound({ Kind: 'end', DataType: '' })],
    ['a later number', 'OutOfOrderMessage', bound({ Sequence: 2 })],
    ['a later epoch', 'OutOfOrderMessage', bound({ Epoch: 2 })],
  ])('%s is %s, and the true message still passes', async (_, code, spoil) => {
    const { sealer, checker, openers, startEpoch } = await channel({ suite: { edition } });
    await startEpoch();
    const message = sealer.seal(TEXT, 'Text');
    for (const take of [(given) => checker.checkMessage(given), (given) => openers[0].open(given)]) {
      expect(outcome(() => take(spoil(message)))).toMatch(refusal(code));
      expect(outcome(() => take(message))).toBe('accepted');
      expect(outcome(() => take(message))).toMatch(refusal('ReplayedMessage'));
    }
  });

  test('a message that does not decrypt fails the stream for good', async () => {
    const {
      sealer,
      openers: [opener],
      startEpoch,
    } = await channel({ suite: { edition } });
    await startEpoch();
    expect(outcome(() => opener.open(carrying(TEXT)(sealer.seal(TEXT, 'Text'))))).toMatch(
      refusal('DecryptionFailed'),
    );
    await opener.startEpoch(await sealer.startEpoch());
    expect(outcome(() => opener.open(sealer.seal(TEXT, 'Text')))).toMatch(refusal('DecryptionFailed'));
  });
});

describe('a stream', () => {
  test('changes its key each epoch, and never repeats an IV', async () => {
    const { sealer, checker, openers, keys, startEpoch } = await channel({ epochMessages: 2 });
    const [secrets, ivs] = [new Set(), new Set()];
    for (const plaintext of [TEXT, Buffer.alloc(0), TEXT, Buffer.alloc(1000, 1), TEXT]) {
      if (sealer.needsKey) {
        expect(() => sealer.seal(plaintext, 'Text')).toThrow(/call startEpoch/);
        secrets.add(sha256(await keys[1].unwrap((await startEpoch()).Readers[1].Key)));
      }
      const message = sealer.seal(plaintext, 'Audio');
      ivs.add(String(checker.checkMessage(message).iv));
      for (const opener of openers) expect(opener.open(message).plaintext).toEqual(plaintext);
    }
    expect([secrets.size, ivs.size]).toEqual([3, 5]);
  });

  test('takes nothing after its signed end', async () => {
    const { sealer, checker, openers, startEpoch } = await channel();
    await startEpoch();
    const end = sealer.sealEnd();
    checker.checkMessage(end);
    expect([checker.ended, openers[0].open(end).end]).toEqual([true, true]);
    expect(outcome(() => checker.checkMessage(sealer.seal(TEXT, 'Text')))).toMatch(
      /^OutOfOrderMessage: .*after the end/,
    );
  });

  test('takes no message before its key, and no key twice or unused', async () => {
    const { sealer, checker } = await channel();
    const wrap = await sealer.startEpoch();
    expect(outcome(() => checker.checkMessage(sealer.seal(TEXT, 'Text')))).toMatch(
      refusal('OutOfOrderMessage'),
    );
    checker.checkKeyWrap(wrap);
    expect(outcome(() => checker.checkKeyWrap(wrap))).toMatch(refusal('ReplayedMessage'));
    expect(outcome(() => checker.checkKeyWrap(resigned(wrap, { Epoch: 2 }, SENDER)))).toMatch(
      /^OutOfOrderMessage: .*was used/,
    );
  });

  test.each([
    ['InvalidMessageSignature', {}, STRANGER],
    ['MalformedObject', { Cipher: 'Custom' }, SENDER],
    ...[
      { Run: 'run-2' },
      { Port: 'Other' },
      { KeyID: 'x' },
      { 'Readers.1': undefined },
      { 'Readers.1.InstanceID': 'aim/a' },
      { 'Readers.2': { InstanceID: 'x', Key: 'k' } },
    ].map((changes) => ['UndeclaredChannel', changes, SENDER]),
    ['OutOfOrderMessage', { Epoch: 2 }, SENDER],
    ['OutOfOrderMessage', { FirstSequence: 2 }, SENDER],
  ])('refuses a key wrap as %s: %j', async (code, changes, by) => {
    const wrap = await (await channel()).sealer.startEpoch();
    const checker = new Checker(STREAM, SENDER.signer.publicKey);
    expect(outcome(() => checker.checkKeyWrap(resigned(wrap, changes, by)))).toMatch(refusal(code));
    expect(checker.checkKeyWrap(wrap)).toEqual(wrap);
  });

  test.each(['aim/a', 'aim/outsider'])('cannot be read with another key under the ID %s', async (id) => {
    const opener = new Opener(
      STREAM,
      SENDER.signer.publicKey,
      await createAgreementKey(party(id), STREAM.run),
    );
    await expect(opener.startEpoch(await (await channel()).sealer.startEpoch())).rejects.toMatchObject({
      code: 'DecryptionFailed',
    });
  });

  test('is not set up or fed wrongly', async () => {
    await expect(channel({ sender: SENDERS[P384] })).rejects.toMatchObject({ code: 'UnsupportedAlgorithm' });
    for (const epochMessages of [0, NaN]) await expect(channel({ epochMessages })).rejects.toThrow(TypeError);
    expect(() => chooseSuite({ edition: 'Prose' })).toThrow(TypeError);
    const { sealer } = await channel();
    expect(outcome(() => sealer.seal(TEXT, 'Video'))).toMatch(refusal('WrongDataType'));
  });
});

test('an agreement key counts only from its owner, for its run, and on its curve', async () => {
  const { announcement } = await createAgreementKey(SENDER, 'run-1');
  const check = (value, run = 'run-1') => checkAnnouncement(value, identityOf(SENDER), run);
  const swapped = { 'AgreementKey.x': announcement.AgreementKey.y };
  expect(check(announcement).id).toBe(SENDER.id);
  expect(outcome(() => check(announcement, 'run-2'))).toMatch(/^InvalidProof: .*another run/);
  for (const forged of [edited(announcement, swapped), resigned(announcement, {}, STRANGER), null])
    expect(outcome(() => check(forged))).toMatch(refusal('InvalidProof'));
  await expect(check(resigned(announcement, swapped, SENDER)).wrap(TEXT)).rejects.toMatchObject({
    code: 'MalformedKey',
  });
});

test('a reader who leaves while a key is being wrapped does not get the key that is used', async () => {
  const { sealer, readers, keys } = await channel();
  const wrapping = sealer.startEpoch();
  sealer.changeReaders(readers.slice(0, 1));
  const wrap = await wrapping;
  expect(wrap).toMatchObject({ Epoch: 1, Readers: [{ InstanceID: readers[0].id }] });
  const opener = new Opener({ ...STREAM, readers: [readers[0].id] }, SENDER.signer.publicKey, keys[0]);
  await opener.startEpoch(wrap);
  expect(opener.open(sealer.seal(TEXT, 'Text')).plaintext).toEqual(TEXT);
});
