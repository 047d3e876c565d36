// Reading private keys, which only Node can. What the verifier needs is in import-public.ts.
import { createPrivateKey, type KeyObject } from 'node:crypto';
import { TrustError } from '../errors.js';
import { derOf, type ImportOptions, jwkOf, statedAlgorithm, textOf } from './import-public.js';
import { type Signer, signerOf } from './keys.js';
import { pemBlocks } from './pem.js';

export { importPublicKey } from './import-public.js';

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
