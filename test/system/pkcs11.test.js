import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DEFAULT_SIGNATURE as P256, signatures } from '../../src/crypto/algorithms.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { Pkcs11Token } from '../../src/crypto/pkcs11.js';
import { ROOT, tempFolder } from '../support/index.js';
import { softHsm } from '../support/softhsm.js';

const ck = createRequire(import.meta.url)('pkcs11js');
const MESSAGE = new TextEncoder().encode('a message');
const failure = (text) =>
  expect.objectContaining({ code: 'KeyStoreFailed', message: expect.stringContaining(text) });
const signs = (signer, bytes = MESSAGE) => signer.publicKey.verify(bytes, signer.sign(bytes));

function open(settings) {
  const token = Pkcs11Token.open(settings);
  onTestFinished(() => token.close());
  return token;
}

function tokenWithKeys(labels, algorithm = P256) {
  const settings = softHsm().addToken();
  const token = open(settings);
  const publicKeys = labels.map((label) => token.generate(label, algorithm).publicKey);
  token.close();
  return { settings, publicKeys };
}

/** Works on the token as another program would, with the PIN but without the code under test. */
function directly({ module, pin }, work) {
  const api = new ck.PKCS11(module);
  api.C_Initialize();
  try {
    const session = api.C_OpenSession(api.C_GetSlotList(true)[0], ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
    api.C_Login(session, ck.CKU_USER, pin);
    const template = (attributes) =>
      Object.entries(attributes).map(([name, value]) => ({ type: ck[name], value }));
    const find = (attributes) => {
      api.C_FindObjectsInit(session, template(attributes));
      const found = api.C_FindObjects(session, 10);
      api.C_FindObjectsFinal(session);
      return found;
    };
    work({
      find,
      half: (CKA_CLASS, CKA_LABEL) => find({ CKA_CLASS, CKA_LABEL })[0],
      read: (key, name) => api.C_GetAttributeValue(session, key, [{ type: ck[name] }])[0].value,
      write: (key, attributes) => api.C_SetAttributeValue(session, key, template(attributes)),
      erase: (key) => api.C_DestroyObject(session, key),
      generate: (mechanism, ...halves) =>
        api.C_GenerateKeyPair(session, { mechanism }, ...halves.map(template)),
    });
  } finally {
    api.C_Finalize();
  }
}

describe.each(signatures.names)('%s', (algorithm) => {
  test('a key survives reopening, and signs as a key in software does', () => {
    const { settings, publicKeys } = tokenWithKeys(['key'], algorithm);
    const signer = open(settings).signer('key', algorithm);
    expect(signer.publicKey).toMatchObject({ algorithm, fingerprint: publicKeys[0].fingerprint });
    for (const bytes of [new Uint8Array(), MESSAGE, randomBytes(1 << 20)])
      expect(signs(signer, bytes)).toBe(true);
    expect(signer.sign(MESSAGE)).toHaveLength(generateSigner(algorithm).sign(MESSAGE).length);
  });

  test('the private key cannot be read out, even with the PIN', () => {
    directly(tokenWithKeys(['key'], algorithm).settings, ({ half, read, write }) => {
      const key = half(ck.CKO_PRIVATE_KEY, 'key');
      const secret = signatures.facts(algorithm).family === 'rsa' ? 'CKA_PRIVATE_EXPONENT' : 'CKA_VALUE';
      expect(() => read(key, secret)).toThrow('CKR_ATTRIBUTE_SENSITIVE');
      expect(() => write(key, { CKA_SENSITIVE: false })).toThrow('CKR_ATTRIBUTE_READ_ONLY');
      expect(() => write(key, { CKA_EXTRACTABLE: true })).toThrow('CKR_ATTRIBUTE_READ_ONLY');
      const flags = ['NEVER_EXTRACTABLE', 'PRIVATE', 'SIGN', 'SIGN_RECOVER', 'DECRYPT', 'UNWRAP', 'DERIVE'];
      expect(flags.filter((flag) => read(key, `CKA_${flag}`)[0])).toEqual([
        'NEVER_EXTRACTABLE',
        'PRIVATE',
        'SIGN',
      ]);
    });
  });

  test('a key is refused for an algorithm of another kind', () => {
    const token = open(tokenWithKeys(['key'], algorithm).settings);
    const kind = (name) => signatures.facts(name).curve ?? signatures.facts(name).family;
    for (const other of signatures.names.filter((name) => kind(name) !== kind(algorithm))) {
      expect(() => token.signer('key', other)).toThrow(failure(`a key for ${other}`));
    }
    expect(signs(token.signer('key', algorithm))).toBe(true);
  });
});

describe('opening', () => {
  test.each([
    ['an absent module', { module: join(ROOT, 'absent.so') }, 'there is no such module'],
    ['a file that is no module', { module: join(ROOT, 'LICENSE') }, 'as a PKCS#11 module'],
    ['an absent token', { token: 'absent' }, 'cannot open the token "absent": there is no such token'],
    ['an empty label', { token: '' }, 'the label is empty'],
    ['a wrong PIN', { pin: 'a wrong guess' }, 'the PIN is wrong'],
  ])('%s fails, shows no PIN, and leaves the token usable', (_, change, cause) => {
    const settings = softHsm().addToken();
    const wrong = { ...settings, ...change };
    const showsNoPin = expect.toSatisfy((error) => !inspect(error, { depth: null }).includes(wrong.pin));
    expect(() => open(wrong)).toThrow(failure(cause));
    expect(() => open(wrong)).toThrow(showsNoPin);
    expect(inspect(open(settings), { showHidden: true })).not.toContain(settings.pin);
  });

  test('a wrong PIN is refused while the token is open', () => {
    const settings = softHsm().addToken();
    const signer = open(settings).generate('key', P256);
    expect(() => open({ ...settings, pin: 'a wrong guess' })).toThrow(failure('the PIN is wrong'));
    expect(signs(signer)).toBe(true);
  });

  test('two tokens with one label are refused', () => {
    const hsm = softHsm();
    hsm.addToken();
    expect(() => open(hsm.addToken())).toThrow(failure('several tokens have this label'));
  });

  test('a module that other code has started is refused', () => {
    const settings = softHsm().addToken();
    directly(settings, () => expect(() => open(settings)).toThrow(failure('other code in this process')));
    open(settings);
  });

  test('without pkcs11js the file loads, and opening says what to install', () => {
    const folder = tempFolder();
    cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
    writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(join(ROOT, 'node_modules/@noble'), join(folder, 'node_modules/@noble'));
    expect(openInChild(folder).stderr).toContain('the token "ptf": the optional package pkcs11js is absent');
  });

  test('a process ends cleanly with a token still open', () => {
    expect(openInChild(ROOT)).toMatchObject({ status: 0, stderr: '' });
  });

  function openInChild(cwd) {
    const script = `import { Pkcs11Token } from './dist/crypto/pkcs11.js';
      Pkcs11Token.open(${JSON.stringify(softHsm().addToken())}).generate('key', '${P256}');`;
    const env = { ...process.env, NODE_PATH: '' };
    return spawnSync(process.execPath, ['--input-type=module'], {
      cwd,
      env,
      input: script,
      encoding: 'utf8',
    });
  }
});

describe('closing', () => {
  test.each([0, 1])('opening %i of two can close, twice, and the other goes on', (closing) => {
    const { settings } = tokenWithKeys(['key']);
    const alias = join(tempFolder(), 'alias.so');
    symlinkSync(settings.module, alias);
    const tokens = [open(settings), open({ ...settings, module: alias })];
    const signers = tokens.map((token) => token.signer('key', P256));
    tokens[closing].close();
    tokens[closing].close();
    expect(() => signers[closing].sign(MESSAGE)).toThrow(failure('the token is closed'));
    expect(() => tokens[closing].destroy('key')).toThrow(failure('the token is closed'));
    expect(signs(signers[1 - closing])).toBe(true);
  });

  test("one token logs out, and the module's other token goes on", () => {
    const hsm = softHsm();
    const [first, second] = [hsm.addToken('first'), hsm.addToken('second')];
    const signer = open(second).generate('key', P256);
    open(first).close();
    expect(() => open({ ...first, pin: second.pin })).toThrow(failure('the PIN is wrong'));
    expect(() => open(first).signer('key', P256)).toThrow(failure('there is no such key'));
    expect(signs(signer)).toBe(true);
  });
});

describe('keys', () => {
  test('a label must be new and not empty, and an algorithm known', () => {
    const token = open(softHsm().addToken());
    const signer = token.generate('clé', P256);
    expect(() => token.generate('clé', P256)).toThrow(failure('a key has this label already'));
    expect(() => token.generate('', P256)).toThrow(failure('the label is empty'));
    expect(() => token.generate('other', 'DSA')).toThrow(failure('"DSA" is unsupported'));
    expect(signs(signer)).toBe(true);
  });

  test('destroying erases both halves of that key only, and stops its signer', () => {
    const { settings } = tokenWithKeys(['old', 'kept']);
    const token = open(settings);
    const signer = token.signer('old', P256);
    token.destroy('old');
    for (const use of [
      () => signer.sign(MESSAGE),
      () => token.signer('old', P256),
      () => token.destroy('old'),
    ]) {
      expect(use).toThrow(failure('the key "old": there is no such key'));
    }
    expect(signs(token.signer('kept', P256))).toBe(true);
    token.close();
    directly(settings, ({ find }) => expect(find({})).toHaveLength(2));
  });

  test.each([
    [
      'lacks its public half',
      'no public key has its label',
      ({ half, erase }) => erase(half(ck.CKO_PUBLIC_KEY, 'key')),
    ],
    [
      'shares its label',
      'several keys have this label',
      ({ half, write }) => write(half(ck.CKO_PRIVATE_KEY, 'other'), { CKA_LABEL: 'key' }),
    ],
    [
      "has another key's public half",
      'does not fit the public key',
      ({ half, erase, write }) => {
        erase(half(ck.CKO_PUBLIC_KEY, 'key'));
        write(half(ck.CKO_PUBLIC_KEY, 'other'), { CKA_LABEL: 'key' });
      },
    ],
  ])('a key that %s is refused', (_, cause, tamper) => {
    const { settings } = tokenWithKeys(['key', 'other']);
    directly(settings, tamper);
    expect(() => open(settings).signer('key', P256)).toThrow(failure(cause));
  });

  test.each([
    [2048, { CKA_SENSITIVE: false, CKA_EXTRACTABLE: false }, 'can be read out'],
    [2048, { CKA_SENSITIVE: true, CKA_EXTRACTABLE: true }, 'can be read out'],
    [1024, { CKA_SENSITIVE: true, CKA_EXTRACTABLE: false }, 'an RSA key of 1024 bits'],
  ])("another program's RSA key of %i bits with %j is refused", (CKA_MODULUS_BITS, protection, cause) => {
    const settings = softHsm().addToken();
    const both = { CKA_LABEL: 'key', CKA_TOKEN: true };
    directly(settings, ({ generate }) =>
      generate(ck.CKM_RSA_PKCS_KEY_PAIR_GEN, { ...both, CKA_MODULUS_BITS }, { ...both, ...protection }),
    );
    expect(() => open(settings).signer('key', 'PTF-ALGO-SIG-RSA-PSS-SHA256')).toThrow(failure(cause));
  });
});
