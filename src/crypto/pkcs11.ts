import { createHash, createPublicKey } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { toBase64url, utf8 } from '../encoding/bytes.js';
import { printable, quote, TrustError } from '../errors.js';
import { RSA_BITS, type SignatureAlgorithm, signatures } from './algorithms.js';
import { sameSecret } from './hash.js';
import { decodePublicKey } from './import.js';
import { PublicKey, type Signer } from './keys.js';

export interface Pkcs11Settings {
  /** The path of the module's shared library. */
  readonly module: string;
  /** The token's label. */
  readonly token: string;
  readonly pin: string;
}

/**
 * Signing keys that stay inside a PKCS#11 token. Calls block until the token answers.
 * Every failure, also of a signer, is a TrustError `KeyStoreFailed`.
 */
export class Pkcs11Token {
  #login: Login | undefined;

  private constructor(login: Login) {
    this.#login = login;
  }

  /** A wrong PIN counts towards the token's lock-out: do not retry one. */
  static open(settings: Pkcs11Settings): Pkcs11Token {
    return attempt(`open the token ${quote(settings.token)}`, () => new Pkcs11Token(logIn(settings)));
  }

  /** Makes a key that persists and cannot leave the token. The label must be unused. */
  generate(label: string, algorithm: SignatureAlgorithm): Signer {
    this.#use('generate', label, (login) => {
      if (findKeys(login, label).length > 0) fail('a key has this label already');
      generatePair(login, label, algorithm);
    });
    return this.signer(label, algorithm);
  }

  /** Works until the key is destroyed or this token is closed. Refuses a key that could be read out. */
  signer(label: string, algorithm: SignatureAlgorithm): Signer {
    const pair = this.#use('load', label, (login) => loadPair(login, label, algorithm));
    const sign = (bytes: Uint8Array) =>
      this.#use('sign with', label, (login) => signWith(login, pair, bytes));
    return Object.freeze({ publicKey: pair.publicKey, sign });
  }

  /** Erases the key for good. */
  destroy(label: string): void {
    this.#use('destroy', label, (login) => {
      const keys = findKeys(login, label);
      if (keys.length === 0) fail('there is no such key');
      for (const key of keys) login.api.C_DestroyObject(login.session, key);
    });
  }

  /** Others who opened the same token can go on. Closing again does nothing. */
  close(): void {
    const login = this.#login;
    this.#login = undefined;
    if (login) attempt(`close the token ${quote(login.token)}`, () => release(login));
  }

  #use<T>(verb: string, label: string, work: (login: Login) => T): T {
    return attempt(`${verb} the key ${quote(label)}`, () => work(this.#login ?? fail('the token is closed')));
  }
}

// The part of pkcs11js that is used. It is declared here so that the package compiles without it.

type Handle = Buffer;
type Template = { type: number; value?: number | boolean | Buffer }[];
interface Mechanism {
  mechanism: number;
  parameter?: { type: number; hashAlg: number; mgf: number; saltLen: number };
}

interface Cryptoki {
  C_Initialize(): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: true): Handle[];
  C_GetTokenInfo(slot: Handle): { label: string };
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_CloseSession(session: Handle): void;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, most: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value?: Buffer }[];
  C_GenerateKeyPair(session: Handle, how: Mechanism, publicKey: Template, privateKey: Template): unknown;
  C_DestroyObject(session: Handle, object: Handle): void;
  C_SignInit(session: Handle, how: Mechanism, key: Handle): void;
  C_Sign(session: Handle, data: Buffer, output: Buffer): Buffer;
}

function loadBinding(): { PKCS11: new (module: string) => Cryptoki } {
  try {
    return createRequire(import.meta.url)('pkcs11js');
  } catch (cause) {
    throw new Error('the optional package pkcs11js is absent or not built; run "npm install pkcs11js"', {
      cause,
    });
  }
}

// Numbers from PKCS#11 3.0.

const CKF = { RW_SESSION: 0x2, SERIAL_SESSION: 0x4 } as const;
const CKU = { USER: 0x1 } as const;
const CKO = { PUBLIC_KEY: 0x2, PRIVATE_KEY: 0x3 } as const;
const CKK = { RSA: 0x0, EC: 0x3, EC_EDWARDS: 0x40 } as const;
const CKG = { MGF1_SHA256: 0x2, MGF1_SHA384: 0x3 } as const;
const CKM = {
  RSA_PKCS_KEY_PAIR_GEN: 0x0,
  RSA_PKCS_PSS: 0xd,
  SHA256: 0x250,
  SHA384: 0x260,
  EC_KEY_PAIR_GEN: 0x1040,
  ECDSA: 0x1041,
  EC_EDWARDS_KEY_PAIR_GEN: 0x1055,
  EDDSA: 0x1057,
} as const;
const CKA = {
  CLASS: 0x0,
  TOKEN: 0x1,
  PRIVATE: 0x2,
  LABEL: 0x3,
  KEY_TYPE: 0x100,
  SENSITIVE: 0x103,
  ENCRYPT: 0x104,
  DECRYPT: 0x105,
  WRAP: 0x106,
  UNWRAP: 0x107,
  SIGN: 0x108,
  SIGN_RECOVER: 0x109,
  VERIFY: 0x10a,
  DERIVE: 0x10c,
  MODULUS: 0x120,
  MODULUS_BITS: 0x121,
  PUBLIC_EXPONENT: 0x122,
  EXTRACTABLE: 0x162,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
} as const;
/** pkcs11js's own tag for CK_RSA_PKCS_PSS_PARAMS. */
const CK_PARAMS_RSA_PSS = 5;

type Attributes = { readonly [Name in keyof typeof CKA]?: number | boolean | Buffer };

function template(attributes: Attributes): Template {
  return Object.entries(attributes).map(([name, value]) => ({ type: CKA[name as keyof typeof CKA], value }));
}

// Algorithms

interface Recipe {
  readonly keyType: number;
  readonly generation: number;
  readonly parameters: Attributes;
  readonly signing: Mechanism;
  /** The length of a bare public point. RSA has none. */
  readonly pointBytes?: number;
}

const ECDSA = { keyType: CKK.EC, generation: CKM.EC_KEY_PAIR_GEN, signing: { mechanism: CKM.ECDSA } };

/** `EC_PARAMS` is the curve's object identifier in DER. */
const RECIPES: Readonly<Record<SignatureAlgorithm, Recipe>> = {
  'PTF-ALGO-SIG-ECDSA-P256-SHA256': {
    ...ECDSA,
    parameters: { EC_PARAMS: Buffer.from('06082A8648CE3D030107', 'hex') },
    pointBytes: 65,
  },
  'PTF-ALGO-SIG-ECDSA-P384-SHA384': {
    ...ECDSA,
    parameters: { EC_PARAMS: Buffer.from('06052B81040022', 'hex') },
    pointBytes: 97,
  },
  'PTF-ALGO-SIG-ED25519': {
    keyType: CKK.EC_EDWARDS,
    generation: CKM.EC_EDWARDS_KEY_PAIR_GEN,
    signing: { mechanism: CKM.EDDSA },
    parameters: { EC_PARAMS: Buffer.from('06032B6570', 'hex') },
    pointBytes: 32,
  },
  'PTF-ALGO-SIG-RSA-PSS-SHA256': rsaPss(CKM.SHA256, CKG.MGF1_SHA256, 32),
  'PTF-ALGO-SIG-RSA-PSS-SHA384': rsaPss(CKM.SHA384, CKG.MGF1_SHA384, 48),
};

function rsaPss(hashAlg: number, mgf: number, saltLen: number): Recipe {
  return {
    keyType: CKK.RSA,
    generation: CKM.RSA_PKCS_KEY_PAIR_GEN,
    signing: { mechanism: CKM.RSA_PKCS_PSS, parameter: { type: CK_PARAMS_RSA_PSS, hashAlg, mgf, saltLen } },
    parameters: { MODULUS_BITS: RSA_BITS.generated, PUBLIC_EXPONENT: Buffer.from('010001', 'hex') },
  };
}

function recipeOf(algorithm: SignatureAlgorithm): Recipe {
  return RECIPES[signatures.supported(algorithm)];
}

// Logins. PKCS#11 starts a module, and logs in to a token, once for a whole process, so both are shared.

interface Login extends Pkcs11Settings {
  readonly api: Cryptoki;
  readonly session: Handle;
  users: number;
}

const logins = new Set<Login>();

function logIn({ module: path, token, pin }: Pkcs11Settings): Login {
  if (!existsSync(path)) fail(`there is no such module as ${quote(path)}`);
  const module = realpathSync(path);
  const ofModule = [...logins].filter((login) => login.module === module);
  const shared = ofModule.find((login) => login.token === token);
  if (shared) {
    // Once logged in, a token no longer looks at a PIN.
    if (!sameSecret(pin, shared.pin)) fail(WRONG_PIN);
    shared.users++;
    return shared;
  }
  const api = ofModule[0]?.api ?? startModule(module);
  try {
    const login = { module, token, pin, api, session: openSession(api, token, pin), users: 1 };
    logins.add(login);
    return login;
  } catch (error) {
    stopIfUnused(api);
    throw error;
  }
}

function release(login: Login): void {
  if (--login.users > 0) return;
  logins.delete(login);
  try {
    // Closing the last session logs out.
    login.api.C_CloseSession(login.session);
  } finally {
    stopIfUnused(login.api);
  }
}

function startModule(module: string): Cryptoki {
  const { PKCS11 } = loadBinding();
  const api = attempt(`load ${quote(module)} as a PKCS#11 module`, () => new PKCS11(module));
  api.C_Initialize();
  return api;
}

function stopIfUnused(api: Cryptoki): void {
  if (![...logins].some((login) => login.api === api)) api.C_Finalize();
}

function openSession(api: Cryptoki, token: string, pin: string): Handle {
  // Labels are padded with spaces, and a token that was never set up has only those.
  if (token === '') fail('the label is empty');
  const [slot, another] = api
    .C_GetSlotList(true)
    .filter((each) => api.C_GetTokenInfo(each).label.trimEnd() === token);
  if (!slot) fail('there is no such token');
  if (another) fail('several tokens have this label');
  const session = api.C_OpenSession(slot, CKF.SERIAL_SESSION | CKF.RW_SESSION);
  try {
    api.C_Login(session, CKU.USER, pin);
    return session;
  } catch (error) {
    api.C_CloseSession(session);
    throw error;
  }
}

// Keys

interface KeyPair {
  readonly privateKey: Handle;
  readonly publicKey: PublicKey;
}

const SEALED: Attributes = { SENSITIVE: true, EXTRACTABLE: false };
const PAIRING_PROBE = utf8('mpai-ptf: do these two keys form a pair?');

function generatePair({ api, session }: Login, label: string, algorithm: SignatureAlgorithm): void {
  const { generation, parameters } = recipeOf(algorithm);
  // Tokens differ in their defaults, so each use is stated.
  const both = { LABEL: Buffer.from(label), TOKEN: true, PRIVATE: true, DERIVE: false };
  api.C_GenerateKeyPair(
    session,
    { mechanism: generation },
    template({ ...both, ...parameters, VERIFY: true, ENCRYPT: false, WRAP: false }),
    template({ ...both, ...SEALED, SIGN: true, SIGN_RECOVER: false, DECRYPT: false, UNWRAP: false }),
  );
}

function loadPair(login: Login, label: string, algorithm: SignatureAlgorithm): KeyPair {
  const findPrivate = (more?: Attributes) => find(login, label, { CLASS: CKO.PRIVATE_KEY, ...more });
  const privateKey = findPrivate() ?? fail('there is no such key');
  if (!findPrivate(SEALED)) fail('it can be read out of the token; use a sensitive, unextractable key');
  if (!findPrivate({ KEY_TYPE: recipeOf(algorithm).keyType })) fail(`it is not a key for ${algorithm}`);
  const publicHalf = find(login, label, { CLASS: CKO.PUBLIC_KEY }) ?? fail('no public key has its label');
  const publicKey = attempt(`read it as a key for ${algorithm}`, () =>
    readPublicKey(login, publicHalf, algorithm),
  );
  const pair = { privateKey, publicKey };
  // Only a label ties the halves together, and a public key can be put on a token without the PIN.
  signWith(login, pair, PAIRING_PROBE);
  return pair;
}

function readPublicKey({ api, session }: Login, key: Handle, algorithm: SignatureAlgorithm): PublicKey {
  const read = (type: number) =>
    api.C_GetAttributeValue(session, key, [{ type }])[0]?.value ?? fail('the token withholds the public key');
  const { pointBytes } = recipeOf(algorithm);
  // Some tokens put a DER header before the point, and some do not.
  if (pointBytes) return decodePublicKey(algorithm, 'raw', read(CKA.EC_POINT).subarray(-pointBytes));
  const jwk = { kty: 'RSA', n: toBase64url(read(CKA.MODULUS)), e: toBase64url(read(CKA.PUBLIC_EXPONENT)) };
  return new PublicKey(createPublicKey({ key: jwk, format: 'jwk' }), algorithm);
}

function signWith(
  { api, session }: Login,
  { privateKey, publicKey }: KeyPair,
  bytes: Uint8Array,
): Uint8Array {
  const { digest } = signatures.facts(publicKey.algorithm);
  const data = digest ? createHash(digest).update(bytes).digest() : addressable(bytes);
  api.C_SignInit(session, recipeOf(publicKey.algorithm).signing, privateKey);
  const signature = api.C_Sign(session, data, Buffer.alloc(RSA_BITS.most / 8));
  // A token may give a destroyed key's handle to another key, and a faulty signature can betray a key.
  if (!publicKey.verify(bytes, signature)) fail("the token's signature does not fit the public key");
  return signature;
}

/** An empty Buffer would reach the module as a null pointer, which it refuses. */
function addressable(bytes: Uint8Array): Buffer {
  return Buffer.concat([bytes], bytes.length + 1).subarray(0, bytes.length);
}

/** The halves that exist, the private one first. */
function findKeys(login: Login, label: string): Handle[] {
  return [CKO.PRIVATE_KEY, CKO.PUBLIC_KEY]
    .map((CLASS) => find(login, label, { CLASS }))
    .filter((key) => key !== undefined);
}

function find({ api, session }: Login, label: string, attributes: Attributes): Handle | undefined {
  // An empty label would match other programs' unlabelled keys.
  if (label === '') fail('the label is empty');
  api.C_FindObjectsInit(session, template({ LABEL: Buffer.from(label), ...attributes }));
  try {
    const [key, another] = api.C_FindObjects(session, 2);
    return another ? fail('several keys have this label') : key;
  } finally {
    api.C_FindObjectsFinal(session);
  }
}

// Failures. What a module reports is the name of a return value, which cannot hold the PIN.

const WRONG_PIN = 'the PIN is wrong';
const CAUSES = new Map([
  ['CKR_PIN_INCORRECT', WRONG_PIN],
  ['CKR_PIN_LEN_RANGE', WRONG_PIN],
  ['CKR_PIN_LOCKED', 'the PIN is locked'],
  ['CKR_KEY_HANDLE_INVALID', 'there is no such key'],
  ['CKR_OBJECT_HANDLE_INVALID', 'there is no such key'],
  ['CKR_MECHANISM_INVALID', 'the token lacks this algorithm'],
  ['CKR_CRYPTOKI_ALREADY_INITIALIZED', 'other code in this process is using the module'],
]);

function attempt<T>(action: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    const reported = cause instanceof Error ? cause.message : String(cause);
    const problem = CAUSES.get(reported) ?? printable(reported);
    throw new TrustError('KeyStoreFailed', `cannot ${action}: ${problem}`, { cause });
  }
}

function fail(problem: string): never {
  throw new TrustError('KeyStoreFailed', problem);
}
