import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { importPrivateKey, importPublicKey, type PrivateKey } from '../crypto/import.js';
import { asRefusal, TrustError } from '../errors.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { asWrongUsage, readArgument, setting } from './input.js';
import { givenPassphrase, keyPassphrase } from './passphrase.js';

export interface KeyFlags {
  readonly key: string;
  readonly algorithm?: SignatureAlgorithm;
}

export function readKeyBytes(flag: string, file: string): Uint8Array {
  return setting(`${flag} ${file}`, () => readArgument(file, DEFAULT_LIMITS.objectBytes));
}

/** The key that `--key` names, of which the caller may have read the bytes already. */
export async function readPrivateKey(
  flags: KeyFlags,
  bytes = readKeyBytes('--key', flags.key),
): Promise<PrivateKey> {
  try {
    return await unlockKey(bytes, flags);
  } catch (error) {
    const isSlip = asRefusal(error).code === 'MalformedKey' && isPublicKey(bytes);
    const slip = new TrustError('MalformedKey', 'this is a public key, where its private key is due');
    throw asWrongUsage(`--key ${flags.key}`, isSlip ? slip : error);
  }
}

function isPublicKey(bytes: Uint8Array): boolean {
  try {
    importPublicKey(bytes);
    return true;
  } catch {
    return false;
  }
}

/** Only an encrypted key makes it ask for a passphrase. */
export async function unlockKey(bytes: Uint8Array, { key, algorithm }: KeyFlags): Promise<PrivateKey> {
  try {
    return importPrivateKey(bytes, { algorithm, passphrase: givenPassphrase() });
  } catch (error) {
    if (asRefusal(error).code !== 'MissingPassphrase') throw error;
  }
  return importPrivateKey(bytes, { algorithm, passphrase: await keyPassphrase(key) });
}
