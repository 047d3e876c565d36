import { OWNER_ONLY_FILE } from '../authority/data-folder.js';
import { DEFAULT_SIGNATURE, type SignatureAlgorithm } from '../crypto/algorithms.js';
import { exportPrivateKey, exportPublicKey } from '../crypto/export.js';
import { importPublicKey } from '../crypto/import.js';
import { generatePrivateKey, type PublicKey, signerOf } from '../crypto/keys.js';
import { asRefusal } from '../errors.js';
import { asWrongUsage } from './input.js';
import { readKeyBytes, unlockKey } from './key-files.js';
import { checkAbsent, createFile } from './new-files.js';
import { report, warn } from './output.js';
import { keyPassphrase } from './passphrase.js';

export interface GenerateFlags {
  readonly algorithm?: SignatureAlgorithm;
  readonly encrypt?: boolean;
  readonly json?: boolean;
}

export async function generateKey(
  file: string,
  { algorithm = DEFAULT_SIGNATURE, encrypt, json }: GenerateFlags,
): Promise<void> {
  checkAbsent(file);
  const passphrase = encrypt
    ? await keyPassphrase(file, { isNew: true }).catch((error) => {
        throw asWrongUsage('--encrypt', error);
      })
    : undefined;
  const key = generatePrivateKey(algorithm);
  createFile(file, await exportPrivateKey(key, passphrase), OWNER_ONLY_FILE);
  if (signerOf(key).publicKey.algorithm !== algorithm)
    warn(
      `warning: a key file does not state its hash; give --algorithm ${algorithm} wherever this key is used`,
    );
  printPublicKey(signerOf(key, algorithm).publicKey, json);
}

export async function showKey(
  file: string,
  { algorithm, json }: Omit<GenerateFlags, 'encrypt'>,
): Promise<void> {
  const bytes = readKeyBytes('the key', file);
  try {
    printPublicKey(await publicHalf(bytes, file, algorithm), json);
  } catch (error) {
    throw asWrongUsage(file, error);
  }
}

async function publicHalf(
  bytes: Uint8Array,
  key: string,
  algorithm?: SignatureAlgorithm,
): Promise<PublicKey> {
  try {
    return (await unlockKey(bytes, { key, algorithm })).signer.publicKey;
  } catch (error) {
    if (asRefusal(error).code !== 'MalformedKey') throw error;
    return importPublicKey(bytes, { algorithm });
  }
}

/** PEM allows text before the block, so the lines for people are a key file too. */
function printPublicKey(publicKey: PublicKey, json: boolean | undefined): void {
  const { algorithm, fingerprint } = publicKey;
  const pem = exportPublicKey(publicKey);
  report(json, { algorithm, fingerprint, pem }, [
    `Algorithm: ${algorithm}`,
    `Fingerprint: ${fingerprint}`,
    ...pem.trimEnd().split('\n'),
  ]);
}
