import { createHash, createPublicKey } from 'node:crypto';
import { toBase64url, utf8 } from '../encoding/bytes.js';
import { RSA_BITS, type SignatureAlgorithm, signatures } from './algorithms.js';
import { decodePublicKey } from './import-public.js';
import { type PublicKey, publicKeyOf } from './keys.js';
import {
  type Attributes,
  CK_PARAMS_RSA_PSS,
  CKA,
  CKG,
  CKK,
  CKM,
  CKO,
  type Handle,
  type Mechanism,
  template,
} from './pkcs11-binding.js';
import { attempt, fail } from './pkcs11-failure.js';
import type { Login } from './pkcs11-login.js';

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

interface KeyPair {
  readonly privateKey: Handle;
  readonly publicKey: PublicKey;
}

const SEALED: Attributes = { SENSITIVE: true, EXTRACTABLE: false };
const PAIRING_PROBE = utf8('mpai-ptf: do these two keys form a pair?');

export function generatePair({ api, session }: Login, label: string, algorithm: SignatureAlgorithm): void {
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

export function loadPair(login: Login, label: string, algorithm: SignatureAlgorithm): KeyPair {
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
  return publicKeyOf(createPublicKey({ key: jwk, format: 'jwk' }), algorithm);
}

export function signWith(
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
export function findKeys(login: Login, label: string): Handle[] {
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
