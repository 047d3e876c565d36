import { generateKeyPairSync, sign, subtle } from 'node:crypto';
import { inspect } from 'node:util';
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js';
import { sha3_256, sha3_384, sha3_512 } from '@noble/hashes/sha3.js';
import { describe, expect, test, vi } from 'vitest';
import { createSecurityApi } from '../../src/aim/security/index.js';
import { TrustError } from '../../src/errors.js';

const hex = (text) => Buffer.from(text, 'hex');
const hexOf = (bytes) => Buffer.from(bytes).toString('hex');
const same = (left, right) => expect(hexOf(left)).toBe(hexOf(right));
const flipped = (bytes, at = 0) => Uint8Array.from(bytes, (byte, index) => (index === at ? byte ^ 1 : byte));
const refuses = (work, code) => expect((async () => work())()).rejects.toMatchObject({ code });
const MESSAGE = Buffer.from('thirty-two bytes of hidden words');
const CRYPT = ['encrypt', 'decrypt'];
const SIGN = ['sign', 'verify'];
const GCM = { algorithm: 'AES-256-GCM', usage: CRYPT };

function memoryHost() {
  const areas = new Map();
  const find = (name) => {
    if (!areas.has(name)) throw new TrustError('NotFound', 'no such area');
    return areas.get(name);
  };
  const checkWritable = (name) => {
    if (areas.get(name)?.writeOnce) throw new TrustError('NotAuthorised', 'written once');
  };
  const storage = {
    async put(name, data, { writeOnce = false } = {}) {
      checkWritable(name);
      areas.set(name, { data, writeOnce });
    },
    get: async (name) => find(name).data,
    info: async (name) => ({ size: find(name).data.length, writeOnce: find(name).writeOnce }),
    async delete(name) {
      find(name);
      checkWritable(name);
      areas.delete(name);
    },
  };
  return { areas, storage, attest: vi.fn(async (challenge) => Buffer.concat([challenge, MESSAGE])) };
}

function fresh() {
  const host = memoryHost();
  return { host, ...createSecurityApi(host), restart: () => createSecurityApi(host) };
}

const api = fresh();
const generate = (algorithm, usage) => api.keys.generate({ algorithm, usage: [...usage, 'export'] });
const imported = (algorithm, usage, data) => api.keys.import({ algorithm, usage }, data);
const toWeb = (format, data, how, usage) => subtle.importKey(format, data, how, false, usage);
const pkcs8 = (...how) => generateKeyPairSync(...how).privateKey.export({ type: 'pkcs8', format: 'der' });

describe('Secure Storage', () => {
  test('an area is made, replaced, described and deleted', async () => {
    const { storage } = fresh();
    await refuses(() => storage.write('a', MESSAGE), 'NotFound');
    await storage.init('a', hex('01'));
    await storage.write('a', MESSAGE);
    same(await storage.read('a'), MESSAGE);
    expect(await storage.info('a')).toEqual({ size: 32, writeOnce: false });
    await storage.delete('a');
    await refuses(() => storage.read('a'), 'NotFound');
  });

  test('writeOnce reaches the host, and cannot be lost to a slip', async () => {
    const { storage } = fresh();
    await refuses(() => storage.init('a', MESSAGE, { writeonce: true }), 'InvalidArgument');
    await refuses(() => storage.init('a', MESSAGE, { writeOnce: 1 }), 'InvalidArgument');
    await storage.init('a', MESSAGE, { writeOnce: true });
    for (const call of ['init', 'write', 'delete'])
      await refuses(() => storage[call]('a', MESSAGE), 'NotAuthorised');
  });

  test.each(['', '../key.k', 'a b', 'a\n', 'x'.repeat(101), 7])('the name %j is refused', (name) =>
    refuses(() => api.storage.init(name, MESSAGE), 'InvalidArgument'),
  );

  test('no name reaches a persistent key', async () => {
    const { storage, keys, host } = fresh();
    await keys.generate({ ...GCM, persistAs: 'k' });
    for (const name of ['k', ...host.areas.keys()]) await refuses(() => storage.read(name), 'NotFound');
  });
});

test('the host attests challenges of the three sizes only', async () => {
  const { attestation, host } = fresh();
  for (const bad of [new Uint8Array(31), 'x'.repeat(32)])
    await refuses(() => attestation.token(bad), 'InvalidArgument');
  await refuses(() => attestation.tokenSize(33), 'InvalidArgument');
  expect(host.attest).not.toHaveBeenCalled();
  for (const size of [32, 48, 64])
    expect(await attestation.token(new Uint8Array(size))).toHaveLength(await attestation.tokenSize(size));
});

describe('keys', () => {
  test('a handle shows no secret, cannot be widened, and works only where it was made', async () => {
    const usage = ['encrypt'];
    const key = await imported('AES-256-GCM', usage, MESSAGE);
    usage.push('export');
    expect(inspect(key, { showHidden: true, depth: 9 })).not.toMatch(/Uint8Array|Buffer|KeyObject/);
    expect(() => key.usage.push('export')).toThrow(TypeError);
    await refuses(() => api.keys.export(key), 'NotAuthorised');
    await refuses(() => api.keys.export({ ...key, usage }), 'NotAuthorised');
    await refuses(() => fresh().aead.encrypt(key, MESSAGE), 'NotAuthorised');
    const sealed = api.aead.encrypt(key, MESSAGE);
    await refuses(() => api.aead.decrypt(key, sealed), 'NotAuthorised');
  });

  test('a key serves its one algorithm', async () => {
    const [mac, gcm] = [await generate('HMAC-SHA-256', SIGN), await generate('AES-256-GCM', CRYPT)];
    const hkdf = await generate('HKDF-SHA-256', ['derive']);
    await refuses(() => api.signing.sign(mac, MESSAGE), 'NotAuthorised');
    await refuses(() => api.unauthenticatedCipher.startEncrypt(gcm), 'NotAuthorised');
    await refuses(() => api.asymmetric.encrypt(gcm, MESSAGE), 'NotAuthorised');
    await refuses(() => api.agreement.rawSecret(hkdf, MESSAGE), 'NotAuthorised');
  });

  test('a copy can only narrow, and outlives its source', async () => {
    const { keys, aead } = api;
    const key = await keys.generate({ ...GCM, usage: [...CRYPT, 'copy'] });
    await refuses(() => keys.copy(key, { ...GCM, usage: ['export'] }), 'NotAuthorised');
    await refuses(() => keys.copy(key, { ...GCM, algorithm: 'AES-256-CTR' }), 'NotAuthorised');
    const copy = await keys.copy(key, { ...GCM, usage: ['decrypt'] });
    await refuses(() => keys.copy(copy, { ...GCM, usage: ['decrypt'] }), 'NotAuthorised');
    const sealed = aead.encrypt(key, MESSAGE);
    await keys.destroy(key);
    await refuses(() => aead.decrypt(key, sealed), 'NotAuthorised');
    same(aead.decrypt(copy, sealed), MESSAGE);
  });

  test('the bytes that go in and come out are copies', async () => {
    const data = Buffer.from(MESSAGE);
    const key = await imported('AES-256-GCM', ['export'], data);
    data.fill(0);
    api.keys.export(key).fill(0);
    same(api.keys.export(key), MESSAGE);
  });

  test.each([
    ['DES', () => MESSAGE],
    ['AES-256-ECB', () => MESSAGE],
    ['HMAC-SHA-1', () => MESSAGE],
    ['RSA-PKCS1v15', () => MESSAGE],
    ['FFDH', () => MESSAGE],
    ['constructor', () => MESSAGE],
    ['AES-256-GCM', () => MESSAGE.subarray(16)],
    ['HMAC-SHA-256', () => MESSAGE.subarray(17)],
    ['RSA-OAEP-SHA256', () => pkcs8('rsa', { modulusLength: 1024 })],
    ['ECDH-P256', () => pkcs8('ec', { namedCurve: 'prime192v1' })],
  ])('a weak or unknown %s key is not supported', (algorithm, data) =>
    refuses(() => imported(algorithm, ['export'], data()), 'NotSupported'),
  );

  test.each([
    ['no usage', () => imported('AES-256-GCM', [], MESSAGE)],
    ["another group's usage", () => imported('AES-256-GCM', SIGN, MESSAGE)],
    ['text for bytes', () => imported('AES-256-GCM', CRYPT, String(MESSAGE))],
    ['a long key', () => imported('AES-256-GCM', CRYPT, new Uint8Array(33))],
    ['bytes that are no key', () => imported('Ed25519', SIGN, MESSAGE)],
    ['another curve', () => imported('ECDSA-P384-SHA384', SIGN, pkcs8('ec', { namedCurve: 'P-256' }))],
    [
      'a PSS key for OAEP',
      () => imported('RSA-OAEP-SHA256', CRYPT, pkcs8('rsa-pss', { modulusLength: 2048 })),
    ],
    [
      'a private key as public',
      () => api.keys.importPublic({ algorithm: 'Ed25519', usage: ['verify'] }, pkcs8('ed25519')),
    ],
    ['a secret key as public', () => api.keys.importPublic(GCM, MESSAGE)],
    ['the public half of a secret', async () => api.keys.exportPublic(await api.keys.generate(GCM))],
    ['an unknown attribute', () => api.keys.generate({ ...GCM, bits: 128 })],
  ])('%s is an invalid argument', (_, work) => refuses(work, 'InvalidArgument'));

  test('the number of open keys is bounded', async () => {
    const { keys, host } = fresh();
    const all = await Promise.all(Array.from({ length: 256 }, () => keys.generate(GCM)));
    await refuses(() => keys.generate({ ...GCM, persistAs: 'k' }), 'LimitExceeded');
    expect(host.areas.size).toBe(0);
    keys.close(all[0]);
    await keys.generate(GCM);
  });

  test('a persistent key survives a restart with its usage, until it is destroyed', async () => {
    const { keys, signing, restart } = fresh();
    const key = await keys.generate({ algorithm: 'Ed25519', usage: SIGN, persistAs: 'k' });
    expect(await keys.open('k')).toBe(key);
    const signature = signing.sign(key, MESSAGE);
    keys.close(key);
    const next = restart();
    const again = await next.keys.open('k');
    next.signing.verify(again, MESSAGE, signature);
    await refuses(() => next.keys.export(again), 'NotAuthorised');
    const [late] = await Promise.all([next.keys.open('k'), next.keys.destroy(again)]);
    await refuses(() => next.signing.sign(late, MESSAGE), 'NotAuthorised');
    await refuses(() => restart().keys.open('k'), 'NotFound');
  });

  test('a persistent key is never overwritten, even by calls made at once', async () => {
    const { keys } = fresh();
    const results = await Promise.allSettled([1, 2].map(() => keys.generate({ ...GCM, persistAs: 'k' })));
    expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'IdentifierTaken']);
  });

  test.each(['info', 'put'])('when the host fails to %s, no key is left', async (call) => {
    const { keys, host } = fresh();
    vi.spyOn(host.storage, call).mockRejectedValueOnce(new TrustError('Unavailable', 'down'));
    await refuses(() => keys.generate({ ...GCM, persistAs: 'k' }), 'Unavailable');
    await refuses(() => keys.open('k'), 'NotFound');
    await keys.generate({ ...GCM, persistAs: 'k' });
  });

  test("a key's record shares its memory with nothing", async () => {
    const { keys, host } = fresh();
    await keys.generate({ ...GCM, persistAs: 'k' });
    const [{ data }] = host.areas.values();
    expect(data.buffer.byteLength).toBe(data.length);
  });

  test('a damaged record is refused', async () => {
    const { keys, host, restart } = fresh();
    await keys.generate({ ...GCM, persistAs: 'k' });
    await restart().keys.open('k');
    const [area] = host.areas.values();
    for (const data of [area.data.subarray(0, -1), flipped(area.data, 3), MESSAGE]) {
      area.data = data;
      await refuses(() => restart().keys.open('k'), 'AlteredStorage');
    }
  });
});

describe('hashes and MACs', () => {
  test.each([
    ['SHA-256', sha256],
    ['SHA-384', sha384],
    ['SHA-512', sha512],
    ['SHA3-256', sha3_256],
    ['SHA3-384', sha3_384],
    ['SHA3-512', sha3_512],
  ])('%s agrees with noble', async (name, other) => {
    same(api.hash.compute(name, MESSAGE), other(MESSAGE));
    const inParts = () => api.hash.start(name).update(MESSAGE.subarray(0, 5)).update(MESSAGE.subarray(5));
    inParts().verify(other(MESSAGE));
    await refuses(() => inParts().verify(flipped(other(MESSAGE))), 'InvalidSignature');
  });

  test.each(['MD5', 'SHA-1', 'sha1'])('%s is not supported', (name) =>
    refuses(() => api.hash.start(name), 'NotSupported'),
  );

  test('RFC 4231, test case 1', async () => {
    const key = await imported('HMAC-SHA-256', SIGN, Buffer.alloc(20, 0x0b));
    expect(hexOf(api.mac.sign(key, Buffer.from('Hi There')))).toBe(
      'b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7',
    );
  });

  test.each(['SHA-256', 'SHA-384', 'SHA-512'])('HMAC-%s agrees with WebCrypto', async (hash) => {
    const key = await generate(`HMAC-${hash}`, ['verify']);
    const web = await toWeb('raw', api.keys.export(key), { name: 'HMAC', hash }, ['sign']);
    const mac = new Uint8Array(await subtle.sign('HMAC', web, MESSAGE));
    api.mac.verify(key, MESSAGE, mac);
    for (const bad of [flipped(mac), mac.subarray(0, 16), hex('')])
      await refuses(() => api.mac.verify(key, MESSAGE, bad), 'InvalidSignature');
    await refuses(() => api.mac.sign(key, MESSAGE), 'NotAuthorised');
    expect(api.mac.startVerify(key).update(MESSAGE).finish).toBeUndefined();
  });

  test('an operation ends when finished, aborted or failed, and with its key', async () => {
    const key = await generate('HMAC-SHA-256', SIGN);
    const [finished, aborted, failed, orphan] = [1, 2, 3, 4].map(() => api.mac.startSign(key));
    finished.finish();
    aborted.abort();
    await refuses(() => failed.update('text'), 'InvalidArgument');
    for (const ended of [finished, aborted, failed]) await refuses(() => ended.finish(), 'InvalidArgument');
    api.keys.close(key);
    await refuses(() => orphan.finish(), 'NotAuthorised');
  });
});

describe('AEAD', () => {
  test('RFC 8439, 2.8.2', async () => {
    const key = await imported(
      'ChaCha20-Poly1305',
      CRYPT,
      Uint8Array.from({ length: 32 }, (_, index) => 0x80 + index),
    );
    const text =
      "Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, sunscreen would be it.";
    const options = { nonce: hex('070000004041424344454647'), aad: hex('50515253c0c1c2c3c4c5c6c7') };
    expect(hexOf(api.aead.encrypt(key, Buffer.from(text), options).ciphertext)).toMatch(
      /^d31a8d34648e60db7b86afbc53ef7ec2.*1ae10b594f09e26a7e902ecbd0600691$/,
    );
  });

  test('WebCrypto opens AES-256-GCM', async () => {
    const key = await generate('AES-256-GCM', CRYPT);
    const { nonce, ciphertext } = api.aead.encrypt(key, MESSAGE, { aad: hex('01') });
    const web = await toWeb('raw', api.keys.export(key), 'AES-GCM', CRYPT);
    same(
      await subtle.decrypt({ name: 'AES-GCM', iv: nonce, additionalData: hex('01') }, web, ciphertext),
      MESSAGE,
    );
  });

  test.each(['AES-256-GCM', 'ChaCha20-Poly1305'])('%s picks nonces, and refuses any change', async (name) => {
    const { encrypt, decrypt } = api.aead;
    const key = await generate(name, CRYPT);
    const aad = hex('01');
    const sealed = encrypt(key, MESSAGE, { aad });
    const { nonce, ciphertext } = sealed;
    expect(encrypt(key, MESSAGE).nonce).not.toEqual(nonce);
    same(decrypt(key, sealed, { aad }), MESSAGE);
    await refuses(() => decrypt(key, sealed), 'InvalidSignature');
    await refuses(() => decrypt(key, { nonce: flipped(nonce), ciphertext }, { aad }), 'InvalidSignature');
    for (const bad of [flipped(ciphertext), flipped(ciphertext, 47), ciphertext.subarray(0, 4), hex('')])
      await refuses(() => decrypt(key, { nonce, ciphertext: bad }, { aad }), 'InvalidSignature');
    for (const options of [{ nonce: hex('00') }, { additionalData: aad }, aad, hex('')])
      await refuses(() => encrypt(key, MESSAGE, options), 'InvalidArgument');
  });
});

describe('ciphers', () => {
  const { startEncrypt, startDecrypt } = api.unauthenticatedCipher;
  const run = (operation, input) =>
    Buffer.concat([
      operation.update(input.subarray(0, 17)),
      operation.update(input.subarray(17)),
      operation.finish(),
    ]);

  test.each([
    ['AES-256-CBC', '000102030405060708090a0b0c0d0e0f', 'f58c4c04d6e5f1ba779eabfb5f7bfbd6'],
    ['AES-256-CTR', 'f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff', '601ec313775789a5b7a7f504bbf3d228'],
  ])('NIST SP 800-38A, appendix F: %s', async (name, iv, ciphertext) => {
    const key = await imported(
      name,
      CRYPT,
      hex('603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4'),
    );
    const plaintext = hex('6bc1bee22e409f96e93d7e117393172a');
    same(run(startEncrypt(key, { iv: hex(iv) }), plaintext), hex(ciphertext));
    same(run(startDecrypt(key, hex(iv)), hex(ciphertext)), plaintext);
  });

  test('IEEE 1619, vector 10: the parts of an XTS message are one data unit', async () => {
    const halves = [
      '2718281828459045235360287471352662497757247093699959574966967627',
      '3141592653589793238462643383279502884197169399375105820974944592',
    ];
    const key = await imported('AES-256-XTS', CRYPT, hex(halves.join('')));
    const iv = hex('ff'.padEnd(32, '0'));
    const plaintext = Uint8Array.from({ length: 512 }, (_, index) => index);
    const ciphertext = run(startEncrypt(key, { iv }), plaintext);
    expect(hexOf(ciphertext)).toMatch(/^1c3b3a102f770386e4836c99e370cf9bea00803f5e482357a4ae12d414a3e63b/);
    same(run(startDecrypt(key, iv), ciphertext), plaintext);
    await refuses(() => run(startEncrypt(key), hex('00')), 'InvalidArgument');
  });

  test('WebCrypto opens CBC with padding, under an IV that the API picked', async () => {
    const key = await generate('AES-256-CBC-PKCS7', CRYPT);
    const operation = startEncrypt(key);
    const { iv } = operation;
    const ciphertext = run(operation, MESSAGE);
    const web = await toWeb('raw', api.keys.export(key), 'AES-CBC', CRYPT);
    same(await subtle.decrypt({ name: 'AES-CBC', iv }, web, ciphertext), MESSAGE);
    expect(startEncrypt(key).iv).not.toEqual(iv);
    same(run(startDecrypt(key, iv), ciphertext), MESSAGE);
    await refuses(() => run(startDecrypt(key, iv), flipped(ciphertext, 31)), 'DecryptionFailed');
    await refuses(() => startDecrypt(key), 'InvalidArgument');
  });

  test('bare CBC takes whole blocks', async () => {
    const key = await generate('AES-256-CBC', CRYPT);
    await refuses(() => run(startEncrypt(key), MESSAGE.subarray(1)), 'InvalidArgument');
  });
});

describe('key pairs', () => {
  test.each([
    ['ECDSA-P256-SHA256', { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }],
    ['ECDSA-P384-SHA384', { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-384' }],
    ['Ed25519', { name: 'Ed25519' }],
    ['RSA-PSS-SHA256', { name: 'RSA-PSS', hash: 'SHA-256', saltLength: 32 }],
    ['RSA-PSS-SHA384', { name: 'RSA-PSS', hash: 'SHA-384', saltLength: 48 }],
  ])('%s agrees with WebCrypto both ways', async (algorithm, how) => {
    const { keys, signing } = api;
    const key = await generate(algorithm, ['sign']);
    const spki = keys.exportPublic(key);
    const ours = signing.sign(key, MESSAGE);
    expect(await subtle.verify(how, await toWeb('spki', spki, how, ['verify']), ours, MESSAGE)).toBe(true);
    const web = await toWeb('pkcs8', keys.export(key), how, ['sign']);
    const theirs = new Uint8Array(await subtle.sign(how, web, MESSAGE));
    const verifier = await keys.importPublic({ algorithm, usage: ['verify'] }, spki);
    signing.verify(verifier, MESSAGE, theirs);
    await refuses(() => signing.verify(verifier, flipped(MESSAGE), theirs), 'InvalidSignature');
    await refuses(() => signing.verify(verifier, MESSAGE, theirs.subarray(1)), 'InvalidSignature');
    await refuses(() => signing.verify(key, MESSAGE, theirs), 'NotAuthorised');
    await refuses(() => keys.importPublic({ algorithm, usage: SIGN }, spki), 'InvalidArgument');
    await refuses(() => signing.signHash(key, MESSAGE), 'NotSupported');
    await refuses(() => signing.verifyHash(verifier, MESSAGE, theirs), 'NotSupported');
  });

  test('an ECDSA signature in DER is refused by name', async () => {
    const key = await generate('ECDSA-P256-SHA256', SIGN);
    const native = { key: Buffer.from(api.keys.export(key)), format: 'der', type: 'pkcs8' };
    const verify = (dsaEncoding) =>
      api.signing.verify(key, MESSAGE, sign('sha256', MESSAGE, { ...native, dsaEncoding }));
    verify('ieee-p1363');
    expect(() => verify('der')).toThrow(
      expect.objectContaining({ code: 'InvalidSignature', message: expect.stringContaining('is DER') }),
    );
  });

  test('RSA-OAEP agrees with WebCrypto both ways', async () => {
    const { encrypt, decrypt } = api.asymmetric;
    const key = await generate('RSA-OAEP-SHA256', CRYPT);
    const label = hex('0102');
    const how = { name: 'RSA-OAEP', hash: 'SHA-256', label };
    const webPrivate = await toWeb('pkcs8', api.keys.export(key), how, ['decrypt']);
    same(await subtle.decrypt(how, webPrivate, encrypt(key, MESSAGE, { label })), MESSAGE);
    const webPublic = await toWeb('spki', api.keys.exportPublic(key), how, ['encrypt']);
    const theirs = new Uint8Array(await subtle.encrypt(how, webPublic, MESSAGE));
    same(decrypt(key, theirs, { label }), MESSAGE);
    same(decrypt(key, encrypt(key, MESSAGE)), MESSAGE);
    await refuses(() => decrypt(key, theirs), 'DecryptionFailed');
    await refuses(() => decrypt(key, flipped(theirs, 9), { label }), 'DecryptionFailed');
    await refuses(() => decrypt(key, hex('')), 'DecryptionFailed');
    await refuses(() => encrypt(key, new Uint8Array(319)), 'InvalidArgument');
  });
});

describe('agreement and derivation', () => {
  const EXPORTABLE = { ...GCM, usage: ['export'] };

  test('RFC 5869, test case 1', async () => {
    const key = await imported('HKDF-SHA-256', ['derive'], Buffer.alloc(22, 0x0b));
    const inputs = { salt: hex('000102030405060708090a0b0c'), info: hex('f0f1f2f3f4f5f6f7f8f9') };
    expect(hexOf(api.keys.export(await api.derivation.deriveKey(key, inputs, EXPORTABLE)))).toBe(
      '3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf',
    );
    for (const bad of [{}, { info: new Uint8Array(1025) }, { ...inputs, slat: MESSAGE }])
      await refuses(() => api.derivation.deriveKey(key, bad, EXPORTABLE), 'InvalidArgument');
    await refuses(
      () => api.derivation.deriveKey(key, inputs, { algorithm: 'Ed25519', usage: SIGN }),
      'InvalidArgument',
    );
  });

  test.each([
    ['ECDH-P256', 'P-256', 'SHA-512', 'ECDH-P384'],
    ['ECDH-P384', 'P-384', 'SHA-384', 'ECDH-P256'],
  ])('%s, then HKDF, agrees with WebCrypto', async (algorithm, namedCurve, hash, otherCurve) => {
    const { rawSecret, deriveKey } = api.agreement;
    const how = { name: 'ECDH', namedCurve };
    const key = await generate(algorithm, ['derive']);
    const peer = await subtle.generateKey(how, true, ['deriveBits']);
    const spki = new Uint8Array(await subtle.exportKey('spki', peer.publicKey));
    const ours = await toWeb('spki', api.keys.exportPublic(key), how, []);
    const secret = await subtle.deriveBits({ ...how, public: ours }, peer.privateKey, null);
    same(rawSecret(key, spki), secret);

    const inputs = { salt: hex('01'), info: hex('02') };
    const web = await toWeb('raw', secret, 'HKDF', ['deriveBits']);
    const derived = await deriveKey(key, spki, { kdf: `HKDF-${hash}`, ...inputs }, EXPORTABLE);
    same(api.keys.export(derived), await subtle.deriveBits({ name: 'HKDF', hash, ...inputs }, web, 256));

    await refuses(() => deriveKey(key, spki, { kdf: 'HKDF-SHA-1', ...inputs }, GCM), 'NotSupported');
    await refuses(() => deriveKey(key, spki, { kdf: 'HMAC-SHA-256', ...inputs }, GCM), 'InvalidArgument');
    const stranger = api.keys.exportPublic(await generate(otherCurve, ['derive']));
    for (const bad of [stranger, flipped(spki, spki.length - 1)])
      await refuses(() => rawSecret(key, bad), 'InvalidArgument');
  });
});

test('random bytes come in bounded amounts', async () => {
  expect(api.randomBytes(65_536)).toHaveLength(65_536);
  expect(api.randomBytes(16)).not.toEqual(api.randomBytes(16));
  for (const count of [0, 1.5, 65_537, '8']) await refuses(() => api.randomBytes(count), 'InvalidArgument');
});
