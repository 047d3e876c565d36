import { fromHexOrBase64, utf8 } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import { fromFile, fromJwk, fromRaw, fromSpki, refusePrivateKey } from './key-encodings.js';
import { pemBlocks, pemContent } from './pem.js';
import { PublicKey } from './public-key.js';

type KeyEncoding = 'raw' | 'spki' | 'jwk';

export interface ImportOptions {
  /** Needed only to use an RSA key with SHA-384. */
  readonly algorithm?: SignatureAlgorithm;
}

/** Reads SPKI, PKCS#1 or a certificate, as PEM, DER, hex or base64; or a JWK. Of several, the first. */
export function importPublicKey(input: string | Uint8Array, { algorithm }: ImportOptions = {}): PublicKey {
  const text = textOf(input);
  const [pem] = pemBlocks(text, /PUBLIC KEY|CERTIFICATE/);
  if (!pem && pemBlocks(text, /PRIVATE KEY/).length > 0) refusePrivateKey();
  const jwk = jwkOf(text);
  const der = pem ? pemContent(pem) : derOf(input, text);
  const key = jwk ? fromJwk(jwk) : der && fromFile(der);
  if (!key) throw new TrustError('MalformedKey', 'no public key was found; give PEM, DER, a JWK or hex SPKI');
  return new PublicKey(key, statedAlgorithm(jwk, algorithm));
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

export function jwkOf(input: string | Uint8Array): Record<string, unknown> | undefined {
  try {
    const json = parseJson(input);
    return isObject(json) ? json : undefined;
  } catch {
    return undefined;
  }
}

/** The `alg` of a JWK tells which hash an RSA key is for. It must agree with what else is stated. */
export function statedAlgorithm(
  jwk: Record<string, unknown> | undefined,
  stated: SignatureAlgorithm | undefined,
): SignatureAlgorithm | undefined {
  const own = signatures.names.find((name) => signatures.facts(name).jwa === jwk?.alg);
  if (own && stated && own !== stated)
    throw new TrustError('AlgorithmMismatch', `the JWK is for ${own}, but ${stated} is stated`);
  return stated ?? own;
}

/** The input as trimmed text, or nothing if it is binary. */
export function textOf(input: string | Uint8Array): string {
  try {
    return (typeof input === 'string' ? input : decodeText(input)).trim();
  } catch {
    return '';
  }
}

export function derOf(input: string | Uint8Array, text: string): Uint8Array {
  return (
    (text && fromHexOrBase64(text.replace(/\s/g, ''))) || (typeof input === 'string' ? utf8(input) : input)
  );
}
