import type { Cipher, SignatureAlgorithm } from '../../crypto/algorithms.js';
import { quote, TrustError } from '../../errors.js';

// What is not listed here is `NotSupported`, so no list of weak algorithms has to be kept complete.

/** Each with its name in OpenSSL. */
const HASHES = {
  'SHA-256': 'sha256',
  'SHA-384': 'sha384',
  'SHA-512': 'sha512',
  'SHA3-256': 'sha3-256',
  'SHA3-384': 'sha3-384',
  'SHA3-512': 'sha3-512',
} as const;

export type KeyUsage = 'export' | 'copy' | 'encrypt' | 'decrypt' | 'sign' | 'verify' | 'derive';

/** A key of raw bytes. A new one has `keyBytes`; an imported one too, unless `anyLength`. */
export interface SecretFacts {
  readonly keyBytes: number;
  readonly anyLength?: true;
}

/** A key pair, made and checked like one for the signature algorithm `pair`. */
interface PairFacts {
  readonly pair: SignatureAlgorithm;
}

interface CipherFacts extends SecretFacts {
  readonly native: string;
  readonly padded?: true;
  /** OpenSSL would take each part for a whole message, and use the IV again. */
  readonly onePart?: true;
}

interface FactsByGroup {
  mac: SecretFacts & { readonly digest: string };
  derivation: SecretFacts & { readonly digest: string };
  aead: SecretFacts & { readonly cipher: Cipher };
  cipher: CipherFacts;
  signing: PairFacts;
  asymmetric: PairFacts & { readonly digest: string };
  agreement: PairFacts;
}

export type Group = keyof FactsByGroup;
export type KeyFacts = { [G in Group]: FactsByGroup[G] & { readonly group: G } }[Group];
export type FactsOf<G extends Group> = Extract<KeyFacts, { group: G }>;

const P256 = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
const P384 = 'PTF-ALGO-SIG-ECDSA-P384-SHA384';
const RSA = 'PTF-ALGO-SIG-RSA-PSS-SHA256';

const KEYS = {
  'HMAC-SHA-256': { group: 'mac', digest: 'sha256', keyBytes: 32, anyLength: true },
  'HMAC-SHA-384': { group: 'mac', digest: 'sha384', keyBytes: 48, anyLength: true },
  'HMAC-SHA-512': { group: 'mac', digest: 'sha512', keyBytes: 64, anyLength: true },
  'HKDF-SHA-256': { group: 'derivation', digest: 'sha256', keyBytes: 32, anyLength: true },
  'HKDF-SHA-384': { group: 'derivation', digest: 'sha384', keyBytes: 48, anyLength: true },
  'HKDF-SHA-512': { group: 'derivation', digest: 'sha512', keyBytes: 64, anyLength: true },
  'AES-256-GCM': { group: 'aead', cipher: 'AES-256-GCM', keyBytes: 32 },
  'ChaCha20-Poly1305': { group: 'aead', cipher: 'ChaCha20-Poly1305', keyBytes: 32 },
  'AES-256-CTR': { group: 'cipher', native: 'aes-256-ctr', keyBytes: 32 },
  'AES-256-CBC': { group: 'cipher', native: 'aes-256-cbc', keyBytes: 32 },
  'AES-256-CBC-PKCS7': { group: 'cipher', native: 'aes-256-cbc', keyBytes: 32, padded: true },
  'AES-256-XTS': { group: 'cipher', native: 'aes-256-xts', keyBytes: 64, onePart: true },
  'ECDSA-P256-SHA256': { group: 'signing', pair: P256 },
  'ECDSA-P384-SHA384': { group: 'signing', pair: P384 },
  Ed25519: { group: 'signing', pair: 'PTF-ALGO-SIG-ED25519' },
  'RSA-PSS-SHA256': { group: 'signing', pair: RSA },
  'RSA-PSS-SHA384': { group: 'signing', pair: 'PTF-ALGO-SIG-RSA-PSS-SHA384' },
  'RSA-OAEP-SHA256': { group: 'asymmetric', pair: RSA, digest: 'sha256' },
  'ECDH-P256': { group: 'agreement', pair: P256 },
  'ECDH-P384': { group: 'agreement', pair: P384 },
} as const satisfies Record<string, KeyFacts>;

/** What the keys of each group can do, besides being exported and copied. */
export const USAGES: Readonly<Record<Group, readonly KeyUsage[]>> = {
  mac: ['sign', 'verify'],
  derivation: ['derive'],
  aead: ['encrypt', 'decrypt'],
  cipher: ['encrypt', 'decrypt'],
  signing: ['sign', 'verify'],
  asymmetric: ['encrypt', 'decrypt'],
  agreement: ['derive'],
};
export const PRIVATE_USAGES: readonly KeyUsage[] = ['sign', 'decrypt', 'derive'];

/** For the keys of any length. */
export const SECRET_BYTES = { least: 16, most: 1024 } as const;
export const CIPHER_IV_BYTES = 16;

export type HashName = keyof typeof HASHES;
export type KeyAlgorithm = keyof typeof KEYS;

export function nativeHash(name: HashName): string {
  return lookUp(HASHES, name);
}

export function keyFacts(name: KeyAlgorithm): KeyFacts {
  return lookUp<KeyFacts>(KEYS, name);
}

function lookUp<Row>(table: Readonly<Record<string, Row>>, name: unknown): Row {
  if (typeof name !== 'string') throw new TrustError('InvalidArgument', 'the algorithm must be a name');
  if (Object.hasOwn(table, name)) return table[name] as Row;
  throw new TrustError(
    'NotSupported',
    `the algorithm ${quote(name)} is weak or unsupported; use one of ${Object.keys(table).join(', ')}`,
  );
}
