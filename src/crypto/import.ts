import {
  createPrivateKey,
  createPublicKey,
  ECDH,
  type JsonWebKey,
  type KeyObject,
  X509Certificate,
} from 'node:crypto';
import { fromHexOrBase64, toBase64url } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import { PublicKey, type Signer, signerOf } from './keys.js';
import { pemBlocks } from './pem.js';

export type KeyEncoding = 'raw' | 'spki' | 'jwk';

export interface ImportOptions {
  /** Needed only to use an RSA key with SHA-384. */
  readonly algorithm?: SignatureAlgorithm;
}

/** Reads a public key or certificate: PEM, DER, JWK, or SPKI in hex or base64. Of several, the first. */
export function importPublicKey(input: string | Uint8Array, { algorithm }: ImportOptions = {}): PublicKey {
  const text = textOf(input);
  const [pem] = pemBlocks(text, /PUBLIC KEY|CERTIFICATE/);
  if (!pem && pemBlocks(text, /PRIVATE KEY/).length > 0) refusePrivateKey();
  const der = derOf(input, text);
  const jwk = jwkOf(text);
  const key = jwk
    ? fromPublicJwk(jwk)
    : firstThatReads(
        () => createPublicKey(pem ?? { key: der, format: 'der', type: 'spki' }),
        () => new X509Certificate(der).publicKey,
      );
  if (!key) throw new TrustError('MalformedKey', 'no public key was found; give PEM, DER, a JWK or hex SPKI');
  return new PublicKey(key, statedAlgorithm(jwk, algorithm));
}

/** Reads a private key: PKCS#8, SEC1 or PKCS#1, as PEM or DER, or a JWK. */
export function importSigner(
  input: string | Uint8Array,
  options?: ImportOptions & { readonly passphrase?: string },
): Signer {
  return importPrivateKey(input, options).signer;
}

export interface PrivateKey {
  readonly key: KeyObject;
  readonly signer: Signer;
}

/** The same, for a caller that may also decrypt with the key. */
export function importPrivateKey(
  input: string | Uint8Array,
  { algorithm, passphrase }: ImportOptions & { readonly passphrase?: string } = {},
): PrivateKey {
  const text = textOf(input);
  const [pem] = pemBlocks(text, /PRIVATE KEY/);
  const der = derOf(input, text);
  const jwk = jwkOf(text);
  const fromDer = (type: 'pkcs8' | 'sec1' | 'pkcs1') => () =>
    createPrivateKey({ key: der, format: 'der', type, passphrase });
  const key = firstThatReads(
    // Without a passphrase of some kind, OpenSSL would ask for one on the terminal.
    () => createPrivateKey({ key: pem ?? '', passphrase: passphrase ?? '' }),
    () => createPrivateKey({ key: jwk ?? {}, format: 'jwk' }),
    fromDer('pkcs8'),
    fromDer('sec1'),
    fromDer('pkcs1'),
  );
  if (key) return { key, signer: signerOf(key, statedAlgorithm(jwk, algorithm)) };
  if (!(pem ? pem.includes('ENCRYPTED') : isEncryptedPkcs8(der))) {
    throw new TrustError('MalformedKey', 'no private key was found; give PKCS#8, SEC1, PKCS#1 or a JWK');
  }
  if (passphrase === undefined)
    throw new TrustError('MissingPassphrase', 'the key is encrypted; give its passphrase');
  throw new TrustError('WrongPassphrase', 'the passphrase does not open the key');
}

/** Reads the decoded `KeyValue` of a PTF object. */
export function decodePublicKey(
  algorithm: SignatureAlgorithm,
  encoding: KeyEncoding,
  bytes: Uint8Array,
): PublicKey {
  const jwk = encoding === 'jwk' ? jwkOf(bytes) : undefined;
  const key =
    encoding === 'jwk'
      ? jwk && fromPublicJwk(jwk)
      : firstThatReads(() => fromBinary(algorithm, encoding, Buffer.from(bytes)));
  if (!key)
    throw new TrustError(
      'MalformedKey',
      `KeyValue is not a key for ${algorithm} in the encoding ${encoding}`,
    );
  return new PublicKey(key, statedAlgorithm(jwk, algorithm));
}

/** `raw` is a SEC1 point for ECDSA, the 32 bytes for Ed25519, and PKCS#1 for RSA. */
function fromBinary(
  algorithm: SignatureAlgorithm,
  encoding: 'raw' | 'spki',
  bytes: Buffer,
): KeyObject | undefined {
  const { family, curve } = signatures.facts(algorithm);
  if (encoding === 'spki') return createPublicKey({ key: bytes, format: 'der', type: 'spki' });
  if (family === 'rsa') {
    // Node would also take a private key here, and give its public half.
    const key = createPublicKey({ key: bytes, format: 'der', type: 'pkcs1' });
    return key.export({ format: 'der', type: 'pkcs1' }).equals(bytes) ? key : undefined;
  }
  if (!curve)
    return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: toBase64url(bytes) }, format: 'jwk' });
  const point = (
    ECDH.convertKey(bytes, curve.native, undefined, undefined, 'uncompressed') as Buffer
  ).subarray(1);
  const [x, y] = [point.subarray(0, point.length / 2), point.subarray(point.length / 2)].map(toBase64url);
  return createPublicKey({ key: { kty: 'EC', crv: curve.jwk, x, y }, format: 'jwk' });
}

function jwkOf(input: string | Uint8Array): JsonWebKey | undefined {
  const json = firstThatReads(() => parseJson(input));
  return isObject(json) ? json : undefined;
}

function fromPublicJwk(jwk: JsonWebKey): KeyObject | undefined {
  if ('d' in jwk) refusePrivateKey();
  return firstThatReads(() => createPublicKey({ key: jwk, format: 'jwk' }));
}

/** The `alg` of a JWK tells which hash an RSA key is for. It must agree with what else is stated. */
function statedAlgorithm(
  jwk: JsonWebKey | undefined,
  stated: SignatureAlgorithm | undefined,
): SignatureAlgorithm | undefined {
  const own = signatures.names.find((name) => signatures.facts(name).jwa === jwk?.alg);
  if (own && stated && own !== stated)
    throw new TrustError('AlgorithmMismatch', `the JWK is for ${own}, but ${stated} is stated`);
  return stated ?? own;
}

function refusePrivateKey(): never {
  throw new TrustError('MalformedKey', 'this is a private key, where its public key is due');
}

/** OpenSSL's errors are dropped: they name no cause that a person could act on. */
function firstThatReads<T>(...readers: (() => T)[]): T | undefined {
  for (const read of readers) {
    try {
      return read();
    } catch {
      // The next reader may know this format.
    }
  }
  return undefined;
}

function isEncryptedPkcs8(der: Buffer): boolean {
  try {
    createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_MISSING_PASSPHRASE';
  }
}

/** The input as trimmed text, or nothing if it is binary. */
function textOf(input: string | Uint8Array): string {
  try {
    return (typeof input === 'string' ? input : decodeText(input)).trim();
  } catch {
    return '';
  }
}

function derOf(input: string | Uint8Array, text: string): Buffer {
  return Buffer.from((text && fromHexOrBase64(text.replace(/\s/g, ''))) || input);
}
