import { createPrivateKey } from 'node:crypto';
import { join } from 'node:path';
import { AeadKey, IV_BYTES, KEY_BYTES } from '../crypto/aead.js';
import { DEFAULT_CIPHER, type SignatureAlgorithm } from '../crypto/algorithms.js';
import { hmacSha256 } from '../crypto/hash.js';
import { generatePrivateKey, type PublicKey, type Signer, signerOf } from '../crypto/keys.js';
import type { Pkcs11Token } from '../crypto/pkcs11.js';
import { type PoolSigner, withPool } from '../crypto/pool.js';
import { randomBytes } from '../crypto/random.js';
import { concat, fromBase64url, toBase64url, utf8 } from '../encoding/bytes.js';
import { quote, TrustError } from '../errors.js';
import { ensureSecret, readSecret } from './data-folder.js';

/** Where the secret that protects the keys comes from: the passphrase, or else a file in the folder. */
export interface Custody {
  readonly folder: string | undefined;
  readonly passphrase: string | undefined;
  /** Makes and holds new anchor keys. */
  readonly token?: Pkcs11Token;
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

/** Stands in the place of a key that a PKCS#11 token holds, and is followed by its fingerprint. */
const IN_TOKEN = 'pkcs11:';

/** Holds the data key, under which anchor keys and other secrets rest, and challenges are authenticated. */
export class Keyring {
  readonly #dataKey: Uint8Array;
  readonly #sealing: AeadKey;
  readonly #macKey: Uint8Array;
  readonly #token: Pkcs11Token | undefined;

  private constructor(dataKey: Uint8Array, token: Pkcs11Token | undefined) {
    this.#dataKey = dataKey;
    this.#sealing = new AeadKey(DEFAULT_CIPHER, hmacSha256(dataKey, utf8('anchor keys')));
    this.#macKey = hmacSha256(dataKey, utf8('challenges'));
    this.#token = token;
  }

  /** A new keyring, and the text to store for `unlock`. Without a folder or passphrase it cannot be unlocked again. */
  static async create(custody: Custody): Promise<[Keyring, string]> {
    const keyring = new Keyring(randomBytes(KEY_BYTES), custody.token);
    return [keyring, await keyring.lock(custody)];
  }

  static async unlock(text: string, { folder = '', passphrase, token }: Custody): Promise<Keyring> {
    const { argon2id, dataKey } = readStored(text);
    if (argon2id && passphrase === undefined)
      throw new TrustError('MissingPassphrase', 'the keys are under a passphrase; set PTF_PASSPHRASE');
    if (!argon2id && passphrase !== undefined)
      throw new TrustError(
        'WrongPassphrase',
        `the keys are under ${KEY_FILE}, not a passphrase; unset PTF_PASSPHRASE`,
      );
    const secret = passphrase ?? readSecret(keyFile(folder));
    const opened = open(await wrappingKey(secret, argon2id), DATA_KEY_LABEL, dataKey);
    if (!opened)
      throw new TrustError(
        'WrongPassphrase',
        `${argon2id ? 'the passphrase' : KEY_FILE} does not open the keys`,
      );
    return new Keyring(opened, token);
  }

  /** The text from which `unlock` gets this keyring back, given the same custody. */
  async lock({ folder, passphrase }: Custody): Promise<string> {
    const argon2id =
      passphrase === undefined ? undefined : { ...ARGON2ID, salt: toBase64url(randomBytes(16)) };
    const secret =
      passphrase ??
      (folder === undefined ? toBase64url(randomBytes(KEY_BYTES)) : ensureSecret(keyFile(folder)));
    const stored: StoredKeyring = {
      version: 1,
      argon2id,
      dataKey: seal(await wrappingKey(secret, argon2id), DATA_KEY_LABEL, this.#dataKey),
    };
    return JSON.stringify(stored);
  }

  /** A new key for an anchor: in the PKCS#11 token, if there is one. */
  generate(anchorId: string, algorithm: SignatureAlgorithm): { signer: Signer; sealed: string } {
    if (this.#token) {
      const signer = this.#token.generate(anchorId, algorithm);
      return { signer, sealed: this.seal(anchorId, utf8(`${IN_TOKEN}${signer.publicKey.fingerprint}`)) };
    }
    const key = generatePrivateKey(algorithm);
    return {
      signer: signerOf(key, algorithm),
      sealed: this.seal(anchorId, key.export({ type: 'pkcs8', format: 'der' })),
    };
  }

  /** The signer of an anchor. It refuses one whose public key is not the one that was sealed with it. */
  signer(anchorId: string, publicKey: PublicKey, sealed: string): PoolSigner {
    const secret = Buffer.from(this.open(anchorId, sealed));
    const inToken = secret.toString('latin1').startsWith(IN_TOKEN);
    const key = inToken ? undefined : createPrivateKey({ key: secret, type: 'pkcs8', format: 'der' });
    let signer = key && signerOf(key, publicKey.algorithm);
    if (
      publicKey.fingerprint !== (signer?.publicKey.fingerprint ?? secret.toString('latin1', IN_TOKEN.length))
    ) {
      throw new TrustError(
        'UnusableDataFolder',
        `the stored anchor ${quote(anchorId)} does not match its key`,
      );
    }
    // The token is asked only when there is something to sign, which for a retired anchor is hardly ever.
    const sign = (bytes: Uint8Array): Uint8Array => {
      if (!this.#token && !signer)
        throw new TrustError(
          'KeyStoreFailed',
          `the key of ${quote(anchorId)} is in a PKCS#11 token; set PTF_PKCS11_MODULE, _TOKEN and _PIN`,
        );
      signer ??= (this.#token as Pkcs11Token).signer(anchorId, publicKey.algorithm);
      return signer.sign(bytes);
    };
    return key ? withPool({ publicKey, sign }, key) : { publicKey, sign };
  }

  /** The result opens only under the same label. */
  seal(label: string, secret: Uint8Array): string {
    return seal(this.#sealing, label, secret);
  }

  open(label: string, sealed: string): Uint8Array {
    const secret = open(this.#sealing, label, sealed);
    if (!secret)
      throw new TrustError('UnusableDataFolder', `the stored key of ${quote(label)} has been altered`);
    return secret;
  }

  /** The key for exactly this purpose and context. */
  derive(purpose: string, ...context: (string | boolean)[]): AeadKey {
    return new AeadKey(DEFAULT_CIPHER, this.#bytesFor([purpose, ...context]));
  }

  /** Likewise, a secret that may be shown to its user. It is never one of those keys. */
  secret(purpose: string, context: string): string {
    return toBase64url(this.#bytesFor({ purpose, context }));
  }

  mac(text: string): string {
    return toBase64url(hmacSha256(this.#macKey, utf8(text)));
  }

  #bytesFor(use: object): Uint8Array {
    return hmacSha256(this.#dataKey, utf8(JSON.stringify(use)));
  }
}

export function keyFile(folder: string): string {
  return join(folder, KEY_FILE);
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
