import { base58 } from '@scure/base';
import { fromBase64url, toHex } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { orRefuse, quote, TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import { decodePublicKey } from './import-public.js';
import type { PublicKey } from './keys.js';

/** Twice what the largest RSA key needs. Decoding base58 takes quadratic time. */
const LONGEST_DID = 4096;

/** By multicodec prefix. Points are compressed and RSA keys are PKCS#1, so a key has one `did:key`. */
const MULTICODECS = new Map<string, { algorithm: SignatureAlgorithm; bytes?: number }>([
  ['ED01', { algorithm: 'PTF-ALGO-SIG-ED25519', bytes: 32 }],
  ['8024', { algorithm: 'PTF-ALGO-SIG-ECDSA-P256-SHA256', bytes: 33 }],
  ['8124', { algorithm: 'PTF-ALGO-SIG-ECDSA-P384-SHA384', bytes: 49 }],
  ['8524', { algorithm: 'PTF-ALGO-SIG-RSA-PSS-SHA256' }],
]);
/** The multicodecs from 0x1300 on, which hold private keys. */
const PRIVATE_MULTICODEC = /^[89].26$/;
const SHORTEST_KEY = 32;

const JWK_TYPES = { ec: 'EC', ed25519: 'OKP', rsa: 'RSA' } as const;
const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];

/**
 * The key that a `did:key` or a `did:jwk` spells out. Nothing is fetched. Another method is
 * `UnsupportedFeature`, another type of key `UnsupportedAlgorithm`, and any other fault `MalformedKey`.
 */
export function resolveDid(did: string): PublicKey {
  if (did.length > LONGEST_DID) refuse(`the DID is longer than ${LONGEST_DID} characters`);
  const [, method, id] = /^did:([a-z0-9]+):(.+)$/.exec(did) ?? [];
  if (!method || !id) refuse('this is not a DID, which has the form did:method:identifier');
  if (method === 'key') return resolveDidKey(id);
  if (method === 'jwk') return resolveDidJwk(id);
  throw new TrustError(
    'UnsupportedFeature',
    `the DID method ${quote(method)} is unsupported; use did:key or did:jwk`,
  );
}

function resolveDidKey(id: string): PublicKey {
  if (!id.startsWith('z')) refuse('a did:key starts with z, for base58btc');
  const decoded = orRefuse('MalformedKey', 'the did:key is not base58btc', () => base58.decode(id.slice(1)));
  const prefix = toHex(decoded.subarray(0, 2));
  const raw = decoded.subarray(2);
  if (raw.length < SHORTEST_KEY) refuse('the did:key is too short to hold a key');
  if (PRIVATE_MULTICODEC.test(prefix)) refuse('the did:key holds a private key');
  const { algorithm, bytes } = MULTICODECS.get(prefix) ?? refuseKeyType();
  if (bytes && raw.length !== bytes) refuse(`the key in the did:key has ${raw.length} bytes, not ${bytes}`);
  return decodeKey('did:key', algorithm, 'raw', raw);
}

function resolveDidJwk(id: string): PublicKey {
  const bytes = fromBase64url(id) ?? refuse('the did:jwk is not unpadded base64url');
  const jwk = orRefuse('MalformedKey', 'the did:jwk is not valid JSON', () => parseJson(bytes));
  if (!isObject(jwk) || typeof jwk.kty !== 'string') refuse('the did:jwk holds no JWK');
  if (PRIVATE_MEMBERS.some((member) => member in jwk)) refuse('the did:jwk holds a private key');
  const { use = 'sig', key_ops: operations = ['verify'] } = jwk;
  if (use !== 'sig' || !Array.isArray(operations) || !operations.includes('verify'))
    refuse('the key in the did:jwk is not for verifying signatures');
  const algorithm = algorithmOfJwk(jwk);
  return decodeKey('did:jwk', algorithm, 'jwk', bytes);
}

function algorithmOfJwk({ kty, crv, alg }: Record<string, unknown>): SignatureAlgorithm {
  const fitting = signatures.names.filter((name) => {
    const { family, curve } = signatures.facts(name);
    return kty === JWK_TYPES[family] && (family === 'rsa' || crv === (curve?.jwk ?? 'Ed25519'));
  });
  if (fitting.length === 0) refuseKeyType();
  // RFC 9864 gives EdDSA on this curve a name of its own.
  const stated = alg === 'Ed25519' ? 'EdDSA' : alg;
  const algorithm = fitting.find((name) => stated === undefined || stated === signatures.facts(name).jwa);
  if (algorithm) return algorithm;
  const allowed = fitting.map((name) => signatures.facts(name).jwa).join(' or ');
  throw new TrustError('UnsupportedAlgorithm', `the alg in the did:jwk is unsupported; use ${allowed}`);
}

/** The decoder's own error is dropped: it may quote the input, which may be a private key. */
function decodeKey(method: string, ...key: Parameters<typeof decodePublicKey>): PublicKey {
  const problem = `the ${method} holds no valid key`;
  return orRefuse('MalformedKey', problem, () => decodePublicKey(...key), ['UnsupportedAlgorithm']);
}

function refuseKeyType(): never {
  throw new TrustError(
    'UnsupportedAlgorithm',
    'the type of key in the DID is unsupported; use P-256, P-384, Ed25519 or RSA',
  );
}

function refuse(problem: string): never {
  throw new TrustError('MalformedKey', problem);
}
