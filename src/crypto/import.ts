import {
  createPrivateKey,
  createPublicKey,
  ECDH,
  type JsonWebKey,
  type KeyObject,
  X509Certificate,
} from 'node:crypto';
import { fromHexOrBase64, toBase64url, utf8 } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import { PublicKey, type Signer, signerOf } from './keys.js';

export type KeyEncoding = 'raw' | 'spki' | 'jwk';

export interface ImportOptions {
  /** Needed only to use an RSA key with SHA-384. */
  readonly algorithm?: SignatureAlgorithm;
}

/** Reads a public key or certificate: PEM, DER, JWK, or SPKI in hex or base64. Of several, the first. */
export function importPublicKey(input: string | Uint8Array, { algorithm }: ImportOptions = {}): PublicKey {
  const text = textOf(input);
  const pem = pemBlock(text, /PUBLIC KEY|CERTIFICATE/);
  if (!pem && pemBlock(text, /PRIVATE KEY/)) refusePrivateKey();
  const der = derOf(input, text);
  const key = text.startsWith('{')
    ? fromPublicJwk(utf8(text))
    : firstThatReads(
        () => createPublicKey(pem ?? { key: der, format: 'der', type: 'spki' }),
        () => new X509Certificate(der).publicKey,
      );
  if (!key) throw new TrustError('MalformedKey', 'no public key was found; give PEM, DER, a JWK or hex SPKI');
  return new PublicKey(key, algorithm);
}

/** Reads a private key: PKCS#8, SEC1 or PKCS#1, as PEM or DER, or a JWK. */
export function importSigner(
  input: string | Uint8Array,
  { algorithm, passphrase }: ImportOptions & { readonly passphrase?: string } = {},
): Signer {
  const text = textOf(input);
  const pem = pemBlock(text, /PRIVATE KEY/);
  const der = derOf(input, text);
  const fromDer = (type: 'pkcs8' | 'sec1' | 'pkcs1') => () =>
    createPrivateKey({ key: der, format: 'der', type, passphrase });
  const key = firstThatReads(
    // Without a passphrase of some kind, OpenSSL would ask for one on the terminal.
    () => createPrivateKey({ key: pem ?? '', passphrase: passphrase ?? '' }),
    () => createPrivateKey({ key: parseJson(text) as JsonWebKey, format: 'jwk' }),
    fromDer('pkcs8'),
    fromDer('sec1'),
    fromDer('pkcs1'),
  );
  if (key) return signerOf(key, algorithm);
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
  const key =
    encoding === 'jwk'
      ? fromPublicJwk(bytes)
      : firstThatReads(() => fromBinary(algorithm, encoding, Buffer.from(bytes)));
  if (!key)
    throw new TrustError(
      'MalformedKey',
      `KeyValue is not a key for ${algorithm} in the encoding ${encoding}`,
    );
  return new PublicKey(key, algorithm);
}

/** `raw` is a SEC1 point for ECDSA, the 32 bytes for Ed25519, and PKCS#1 for RSA. */
function fromBinary(algorithm: SignatureAlgorithm, encoding: 'raw' | 'spki', bytes: Buffer): KeyObject {
  const { family, curve } = signatures.facts(algorithm);
  if (encoding === 'spki') return createPublicKey({ key: bytes, format: 'der', type: 'spki' });
  if (family === 'rsa') return createPublicKey({ key: bytes, format: 'der', type: 'pkcs1' });
  if (!curve)
    return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: toBase64url(bytes) }, format: 'jwk' });
  const point = (
    ECDH.convertKey(bytes, curve.native, undefined, undefined, 'uncompressed') as Buffer
  ).subarray(1);
  const [x, y] = [point.subarray(0, point.length / 2), point.subarray(point.length / 2)].map(toBase64url);
  return createPublicKey({ key: { kty: 'EC', crv: curve.jwk, x, y }, format: 'jwk' });
}

function fromPublicJwk(bytes: Uint8Array): KeyObject | undefined {
  const jwk = parseJson(bytes);
  if (!isObject(jwk)) return undefined;
  if ('d' in jwk) refusePrivateKey();
  return firstThatReads(() => createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' }));
}

function refusePrivateKey(): never {
  throw new TrustError('MalformedKey', 'this is a private key, where its public key is due');
}

/** OpenSSL's errors are dropped: they name no cause that a person could act on. */
function firstThatReads(...readers: (() => KeyObject)[]): KeyObject | undefined {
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

/** The first PEM block with such a label, tidied. An environment variable may hold `\n` as two characters. */
function pemBlock(text: string, label: RegExp): string | undefined {
  const lines = text
    .split(/\r\n?|\n|(?:\\r)?\\n/)
    .map((line) => line.trim().replace(/^.*?(?=-----BEGIN)|["']$/g, ''));
  const begin = lines.findIndex((line) => line.startsWith('-----BEGIN') && label.test(line));
  const end = lines.findIndex((line, index) => index > begin && line.startsWith('-----END'));
  return begin === -1 || end === -1 ? undefined : `${lines.slice(begin, end + 1).join('\n')}\n`;
}
