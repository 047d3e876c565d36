import { randomBytes } from '../../crypto/random.js';
import { checkChallengeSize } from '../../objects/attestation-challenge.js';
import { type AeadApi, aeadApi } from './aead.js';
import { bytes, invalid } from './arguments.js';
import { type AsymmetricApi, asymmetricApi } from './asymmetric.js';
import { type CipherApi, cipherApi } from './cipher.js';
import { type AgreementApi, agreementApi, type DerivationApi, derivationApi } from './derivation.js';
import { type HashApi, hashApi, type MacApi, macApi } from './digests.js';
import { KeyStore } from './key-store.js';
import { Keyring } from './keyring.js';
import { type KeysApi, keysApi } from './keys.js';
import { type SigningApi, signingApi } from './signing.js';
import { type HostStorage, type StorageApi, storageApi } from './storage.js';

const MOST_RANDOM_BYTES = 65_536;

/** What the Controller does for one module. Its refusals must be `TrustError`s, and are passed on. */
interface SecurityHost {
  storage: HostStorage;
  attest(challenge: Uint8Array): Promise<Uint8Array>;
}

interface AttestationApi {
  /** The challenge has 32, 48 or 64 bytes. */
  token(challenge: Uint8Array): Promise<Uint8Array>;
  /** The size of a token made now. */
  tokenSize(challengeSize: number): Promise<number>;
}

/** The Security API of MPAI-AIF. docs/security-api.md maps its names to these. */
export interface SecurityApi {
  readonly storage: StorageApi;
  readonly attestation: AttestationApi;
  readonly keys: KeysApi;
  readonly hash: HashApi;
  readonly mac: MacApi;
  readonly aead: AeadApi;
  readonly unauthenticatedCipher: CipherApi;
  readonly signing: SigningApi;
  readonly asymmetric: AsymmetricApi;
  readonly agreement: AgreementApi;
  readonly derivation: DerivationApi;
  randomBytes(count: number): Uint8Array;
}

/** Call it once for a module: a key works only with the API that made it. */
export function createSecurityApi(host: SecurityHost): SecurityApi {
  const keyring = new Keyring();
  const store = new KeyStore(keyring, host.storage);
  return Object.freeze({
    storage: storageApi(host.storage),
    attestation: attestationApi(host),
    keys: keysApi(keyring, store),
    hash: hashApi(),
    mac: macApi(keyring),
    aead: aeadApi(keyring),
    unauthenticatedCipher: cipherApi(keyring),
    signing: signingApi(keyring),
    asymmetric: asymmetricApi(keyring),
    agreement: agreementApi(keyring, store),
    derivation: derivationApi(keyring, store),
    randomBytes: boundedRandomBytes,
  });
}

function attestationApi(host: SecurityHost): AttestationApi {
  return {
    async token(challenge) {
      checkChallengeSize(bytes('the challenge', challenge).length);
      return host.attest(new Uint8Array(challenge));
    },
    async tokenSize(challengeSize) {
      checkChallengeSize(challengeSize);
      return (await host.attest(randomBytes(challengeSize))).length;
    },
  };
}

function boundedRandomBytes(count: number): Uint8Array {
  if (!Number.isInteger(count) || count < 1 || count > MOST_RANDOM_BYTES)
    invalid(`the count must be an integer from 1 to ${MOST_RANDOM_BYTES}`);
  return randomBytes(count);
}
