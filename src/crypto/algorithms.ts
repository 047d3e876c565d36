import { quote, TrustError } from '../errors.js';
import type { CipherName } from '../generated/types.js';

// Keys of the first two tables are taxonomy names. `aifName` is the name in an AIF-SEC object, if it has one.

interface SignatureFacts {
  readonly aifName?: 'ECDSA-P256-SHA256' | 'Ed25519' | 'RSA-PSS-SHA256';
  /** The name in JOSE. */
  readonly jwa: string;
  readonly family: 'ec' | 'ed25519' | 'rsa';
  readonly digest: 'sha256' | 'sha384' | null;
  /** The curve's name in OpenSSL and in a JWK, and the size of a coordinate. */
  readonly curve?: { readonly native: string; readonly jwk: string; readonly bytes: number };
}

const SIGNATURES = {
  'PTF-ALGO-SIG-ECDSA-P256-SHA256': {
    aifName: 'ECDSA-P256-SHA256',
    jwa: 'ES256',
    family: 'ec',
    digest: 'sha256',
    curve: { native: 'prime256v1', jwk: 'P-256', bytes: 32 },
  },
  'PTF-ALGO-SIG-ECDSA-P384-SHA384': {
    jwa: 'ES384',
    family: 'ec',
    digest: 'sha384',
    curve: { native: 'secp384r1', jwk: 'P-384', bytes: 48 },
  },
  'PTF-ALGO-SIG-ED25519': { aifName: 'Ed25519', jwa: 'EdDSA', family: 'ed25519', digest: null },
  'PTF-ALGO-SIG-RSA-PSS-SHA256': { aifName: 'RSA-PSS-SHA256', jwa: 'PS256', family: 'rsa', digest: 'sha256' },
  'PTF-ALGO-SIG-RSA-PSS-SHA384': { jwa: 'PS384', family: 'rsa', digest: 'sha384' },
} as const satisfies Record<string, SignatureFacts>;

interface HashFacts {
  readonly aifName?: 'SHA-256' | 'SHA-384' | 'SHA-512' | 'BLAKE3';
  /** The name in OpenSSL, which lacks BLAKE3. */
  readonly native?: string;
  readonly bytes: number;
}

const HASHES = {
  'PTF-ALGO-HASH-SHA256': { aifName: 'SHA-256', native: 'sha256', bytes: 32 },
  'PTF-ALGO-HASH-SHA384': { aifName: 'SHA-384', native: 'sha384', bytes: 48 },
  'PTF-ALGO-HASH-SHA512': { aifName: 'SHA-512', native: 'sha512', bytes: 64 },
  'PTF-ALGO-HASH-SHA3-256': { native: 'sha3-256', bytes: 32 },
  'PTF-ALGO-HASH-SHA3-512': { native: 'sha3-512', bytes: 64 },
  'PTF-ALGO-HASH-BLAKE3': { aifName: 'BLAKE3', bytes: 32 },
} as const satisfies Record<string, HashFacts>;

/** Both have a 32-byte key, a 12-byte IV and a 16-byte tag. */
const CIPHERS = {
  'AES-256-GCM': { native: 'aes-256-gcm' },
  'ChaCha20-Poly1305': { native: 'chacha20-poly1305' },
} as const satisfies Record<CipherName, object>;

export type SignatureAlgorithm = keyof typeof SIGNATURES;
export type HashAlgorithm = keyof typeof HASHES;
export type Cipher = CipherName;

/** The only signature algorithm that MPAI's own software reads. */
export const DEFAULT_SIGNATURE: SignatureAlgorithm = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
export const SHA256: HashAlgorithm = 'PTF-ALGO-HASH-SHA256';
export const DEFAULT_CIPHER: Cipher = 'AES-256-GCM';

export const RSA_BITS = { least: 2048, generated: 3072, most: 8192 } as const;

class Table<Name extends string, Facts extends object> {
  readonly names: readonly Name[];
  readonly #kind: string;
  readonly #rows: Record<Name, Facts>;

  constructor(kind: string, rows: Record<Name, Facts>) {
    this.names = Object.keys(rows) as Name[];
    this.#kind = kind;
    this.#rows = rows;
  }

  facts(name: Name): Facts {
    return this.#rows[this.supported(name)];
  }

  /** The algorithm with this taxonomy or AIF-SEC name. Any other name is `UnsupportedAlgorithm`. */
  supported(name: string): Name {
    if (Object.hasOwn(this.#rows, name)) return name as Name;
    const found = this.names.find((known) => (this.#rows[known] as { aifName?: string }).aifName === name);
    if (found) return found;
    throw new TrustError(
      'UnsupportedAlgorithm',
      `the ${this.#kind} ${quote(String(name))} is unsupported; use one of ${this.names.join(', ')}`,
    );
  }
}

export const signatures = new Table<SignatureAlgorithm, SignatureFacts>('signature algorithm', SIGNATURES);
export const hashes = new Table<HashAlgorithm, HashFacts>('hash algorithm', HASHES);
export const ciphers = new Table<Cipher, { readonly native: string }>('cipher', CIPHERS);
