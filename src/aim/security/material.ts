import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import type { SignatureAlgorithm } from '../../crypto/algorithms.js';
import { generatePrivateKey, type PublicKey, publicKeyOf, type Signer, signerOf } from '../../crypto/keys.js';
import { randomBytes } from '../../crypto/random.js';
import { asRefusal, orRefuse, TrustError } from '../../errors.js';
import { type KeyFacts, SECRET_BYTES, type SecretFacts } from './algorithms.js';
import { invalid } from './arguments.js';

/** Encoded as raw bytes, as PKCS#8 and as SPKI. */
export type KeyForm = 'secret' | 'private' | 'public';

/** A key that was found fit for its algorithm. */
export interface Material {
  readonly form: KeyForm;
  /** Shares its memory with nothing, and is wiped when the key is closed. */
  readonly encoded: Uint8Array;
  readonly publicHalf?: { readonly native: KeyObject; readonly checked: PublicKey };
  readonly privateHalf?: { readonly native: KeyObject; readonly signer: Signer };
}

export function generateMaterial(facts: KeyFacts): Material {
  const encoded =
    'pair' in facts
      ? generatePrivateKey(facts.pair).export({ type: 'pkcs8', format: 'der' })
      : randomBytes(facts.keyBytes);
  return consumeMaterial(facts, encoded);
}

/** Reads a secret or private key, and wipes `encoded`. */
export function consumeMaterial(facts: KeyFacts, encoded: Uint8Array): Material {
  try {
    return readMaterial(facts, encoded, false);
  } finally {
    encoded.fill(0);
  }
}

export function readMaterial(facts: KeyFacts, given: Uint8Array, isPublic: boolean): Material {
  const encoded = new Uint8Array(given);
  if (!('pair' in facts)) {
    if (isPublic) invalid('this algorithm has no public keys');
    checkLength(facts, encoded.length);
    return { form: 'secret', encoded };
  }
  const material = isPublic ? readPublic(facts.pair, encoded) : readPrivate(facts.pair, encoded);
  if (facts.group === 'asymmetric' && material.publicHalf?.native.asymmetricKeyType !== 'rsa')
    invalid('the key is restricted to signing');
  return material;
}

function checkLength({ keyBytes, anyLength }: SecretFacts, length: number): void {
  const { least, most } = anyLength ? SECRET_BYTES : { least: keyBytes, most: keyBytes };
  if (length < least)
    throw new TrustError('NotSupported', `a key of ${length} bytes is too short; give ${least} bytes`);
  if (length > most) invalid(`a key of ${length} bytes is too long; give ${most} bytes`);
}

function readPublic(pair: SignatureAlgorithm, encoded: Uint8Array): Material {
  const native = orRefuse('InvalidArgument', 'the public key is not SPKI in DER', () =>
    createPublicKey({ key: view(encoded), format: 'der', type: 'spki' }),
  );
  const checked = inOurTerms(() => publicKeyOf(native, pair));
  return { form: 'public', encoded, publicHalf: { native, checked } };
}

function readPrivate(pair: SignatureAlgorithm, encoded: Uint8Array): Material {
  const native = orRefuse('InvalidArgument', 'the private key is not unencrypted PKCS#8 in DER', () =>
    createPrivateKey({ key: view(encoded), format: 'der', type: 'pkcs8' }),
  );
  const signer = inOurTerms(() => signerOf(native, pair));
  const publicHalf = { native: createPublicKey(native), checked: signer.publicKey };
  return { form: 'private', encoded, publicHalf, privateHalf: { native, signer } };
}

/** Gives the refusals of crypto/ the status codes of this API. */
function inOurTerms<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    const { code, message } = asRefusal(error);
    if (code === 'UnsupportedAlgorithm') throw new TrustError('NotSupported', message);
    return invalid(code === 'AlgorithmMismatch' ? 'the key is for another algorithm' : message);
  }
}

export function publicHalf(material: Material): NonNullable<Material['publicHalf']> {
  return material.publicHalf ?? invalid('a secret key has no public half');
}

export function privateHalf(material: Material): NonNullable<Material['privateHalf']> {
  return material.privateHalf ?? invalid('the key has no private half');
}

function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
