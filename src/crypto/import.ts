import { createPrivateKey, type KeyObject } from 'node:crypto';
import { fromHexOrBase64, utf8 } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import { fromFile, fromJwk, fromRaw, fromSpki, refusePrivateKey } from './key-encodings.js';
import { signerOf } from './keys.js';
import { pemBlocks, readPem } from './pem.js';
import { PublicKey, type Signer } from './public-key.js';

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
  const jwk = jwkOf(text);
  const { der, label } = pem ? readPem(pem) : { der: derOf(input, text), label: undefined };
  const key = jwk ? fromJwk(jwk) : der && fromFile(der, label);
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
  const der = Buffer.from(derOf(input, text));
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
      ? jwk && fromJwk(jwk)
      : encoding === 'raw'
        ? fromRaw(algorithm, bytes)
        : fromSpki(bytes);
  if (!key)
    throw new TrustError(
      'MalformedKey',
      `KeyValue is not a key for ${algorithm} in the encoding ${encoding}`,
    );
  return new PublicKey(key, statedAlgorithm(jwk, algorithm));
}

function jwkOf(input: string | Uint8Array): Record<string, unknown> | undefined {
  const json = firstThatReads(() => parseJson(input));
  return isObject(json) ? json : undefined;
}

/** The `alg` of a JWK tells which hash an RSA key is for. It must agree with what else is stated. */
function statedAlgorithm(
  jwk: Record<string, unknown> | undefined,
  stated: SignatureAlgorithm | undefined,
): SignatureAlgorithm | undefined {
  const own = signatures.names.find((name) => signatures.facts(name).jwa === jwk?.alg);
  if (own && stated && own !== stated)
    throw new TrustError('AlgorithmMismatch', `the JWK is for ${own}, but ${stated} is stated`);
  return stated ?? own;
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

function derOf(input: string | Uint8Array, text: string): Uint8Array {
  return (
    (text && fromHexOrBase64(text.replace(/\s/g, ''))) || (typeof input === 'string' ? utf8(input) : input)
  );
}
