import { createPrivateKey } from 'node:crypto';
import { join } from 'node:path';
import { AeadKey, IV_BYTES, KEY_BYTES } from '../crypto/aead.js';
import { DEFAULT_CIPHER, type SignatureAlgorithm } from '../crypto/algorithms.js';
import { hmacSha256 } from '../crypto/hash.js';
import { generatePrivateKey, type Signer, signerOf } from '../crypto/keys.js';
import { randomBytes } from '../crypto/random.js';
import { concat, fromBase64url, toBase64url, utf8 } from '../encoding/bytes.js';
import { quote, TrustError } from '../errors.js';
import { ensureSecret, readSecret } from './data-folder.js';

/** Where the secret that protects the keys comes from: the passphrase, or else a file in the folder. */
export interface Custody {
  readonly folder: string | undefined;
  readonly passphrase: string | undefined;
}

/** RFC 9106, section 4: the choice for machines with little memory to spare. Memory is in KiB. */
const ARGON2ID = { iterations: 3, memorySize: 64 * 1024, parallelism: 4 };
const KEY_FILE = 'master.key';
const DATA_KEY_LABEL = 'mpai-ptf/keyring/1';

interface StoredKeyring {
  version: 1;
  /** Absent if the key file protects the data key. */
  argon2id?: typeof ARGON2ID & { salt: string };
  dataKey: string;
}

/** Holds the data key, under which anchor keys rest and challenges are authenticated. */
export class Keyring {
  readonly #sealing: AeadKey;
  readonly #macKey: Uint8Array;

  private constructor(dataKey: Uint8Array) {
    this.#sealing = new AeadKey(DEFAULT_CIPHER, hmacSha256(dataKey, utf8('anchor keys')));
    this.#macKey = hmacSha256(dataKey, utf8('challenges'));
  }

  /** A new keyring, and the text to store for `unlock`. Without a folder or passphrase it cannot be unlocked again. */
  static async create({ folder, passphrase }: Custody): Promise<[Keyring, string]> {
    const dataKey = randomBytes(KEY_BYTES);
    const argon2id =
      passphrase === undefined ? undefined : { ...ARGON2ID, salt: toBase64url(randomBytes(16)) };
    const secret =
      passphrase ??
      (folder === undefined ? toBase64url(randomBytes(KEY_BYTES)) : ensureSecret(join(folder, KEY_FILE)));
    const stored: StoredKeyring = {
      version: 1,
      argon2id,
      dataKey: seal(await wrappingKey(secret, argon2id), DATA_KEY_LABEL, dataKey),
    };
    return [new Keyring(dataKey), JSON.stringify(stored)];
  }

  static async unlock(text: string, { folder = '', passphrase }: Custody): Promise<Keyring> {
    const { argon2id, dataKey } = readStored(text);
    if (argon2id && passphrase === undefined)
      throw new TrustError('MissingPassphrase', 'the keys are under a passphrase; set PTF_PASSPHRASE');
    if (!argon2id && passphrase !== undefined)
      throw new TrustError(
        'WrongPassphrase',
        `the keys are under ${KEY_FILE}, not a passphrase; unset PTF_PASSPHRASE`,
      );
    const secret = passphrase ?? readSecret(join(folder, KEY_FILE));
    const opened = open(await wrappingKey(secret, argon2id), DATA_KEY_LABEL, dataKey);
    if (!opened)
      throw new TrustError(
        'WrongPassphrase',
        `${argon2id ? 'the passphrase' : KEY_FILE} does not open the keys`,
      );
    return new Keyring(opened);
  }

  /** A new key for an anchor. The sealed form opens only under that anchor's ID. */
  generate(anchorId: string, algorithm: SignatureAlgorithm): { signer: Signer; sealed: string } {
    const key = generatePrivateKey(algorithm);
    return {
      signer: signerOf(key, algorithm),
      sealed: seal(this.#sealing, anchorId, key.export({ type: 'pkcs8', format: 'der' })),
    };
  }

  signer(anchorId: string, algorithm: SignatureAlgorithm, sealed: string): Signer {
    const der = open(this.#sealing, anchorId, sealed);
    if (!der)
      throw new TrustError(
        'UnusableDataFolder',
        `the stored key of the anchor ${quote(anchorId)} has been altered`,
      );
    return signerOf(createPrivateKey({ key: Buffer.from(der), type: 'pkcs8', format: 'der' }), algorithm);
  }

  mac(text: string): string {
    return toBase64url(hmacSha256(this.#macKey, utf8(text)));
  }
}

function readStored(text: string): StoredKeyring {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message would quote the text.
    throw new TrustError('UnusableDataFolder', 'the stored keyring is damaged');
  }
}

async function wrappingKey(secret: string, argon2id: StoredKeyring['argon2id']): Promise<AeadKey> {
  if (secret === '') throw new TrustError('MissingPassphrase', `the passphrase or ${KEY_FILE} is empty`);
  // The key file is random already; only a passphrase needs stretching.
  if (!argon2id) return new AeadKey(DEFAULT_CIPHER, hmacSha256(utf8(secret), utf8(DATA_KEY_LABEL)));
  const wasm = await import('hash-wasm');
  const key = await wasm.argon2id({
    ...argon2id,
    password: secret.normalize('NFC'),
    hashLength: KEY_BYTES,
    outputType: 'binary',
  });
  return new AeadKey(DEFAULT_CIPHER, key);
}

function seal(key: AeadKey, label: string, secret: Uint8Array): string {
  const iv = randomBytes(IV_BYTES);
  return toBase64url(concat([iv, key.encrypt(iv, utf8(label), secret)]));
}

function open(key: AeadKey, label: string, sealed: string): Uint8Array | undefined {
  const bytes = fromBase64url(sealed);
  return bytes && key.decrypt(bytes.subarray(0, IV_BYTES), utf8(label), bytes.subarray(IV_BYTES));
}
