import type { CryptoKey, JWK, KeyObject } from 'jose';
import { compactDecrypt } from 'jose/jwe/compact/decrypt';
import { CompactEncrypt } from 'jose/jwe/compact/encrypt';
import { exportJWK } from 'jose/key/export';
import { generateKeyPair } from 'jose/key/generate/keypair';
import { RSA_BITS, signatures } from '../crypto/algorithms.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isKeyAnnouncement } from '../generated/objects.js';
import type { KeyAnnouncement } from '../generated/types.js';
import type { Identity } from '../objects/identity.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import { checkSignedBy } from '../verify/identity.js';

const ENCRYPTION = 'A256GCM';
/** By the type of the announced key. */
export const WRAPPING = { EC: 'ECDH-ES', RSA: 'RSA-OAEP-256' } as const;
export type Wrapping = (typeof WRAPPING)[keyof typeof WRAPPING];

/** A party's key-agreement key for one run. Its private half cannot be exported. */
export interface AgreementKey {
  readonly announcement: KeyAnnouncement;
  unwrap(jwe: string): Promise<Uint8Array>;
}

/** Someone for whom channel keys may be wrapped. `checkAnnouncement` makes one. */
export interface Reader {
  readonly id: string;
  wrap(key: Uint8Array): Promise<string>;
}

export async function createAgreementKey(owner: Signatory, run: string): Promise<AgreementKey> {
  // A party that signs with RSA gets its keys under RSA too, though never under the same key.
  const alg = WRAPPING[signatures.facts(owner.signer.publicKey.algorithm).family === 'rsa' ? 'RSA' : 'EC'];
  const { privateKey, publicKey } = await generateKeyPair(alg, {
    crv: 'P-256',
    modulusLength: RSA_BITS.generated,
  });
  const { x = '', y = '', n } = await exportJWK(publicKey);
  return {
    announcement: signStatement<KeyAnnouncement>(owner, {
      Type: 'mpai-ptf/key-announcement',
      Run: run,
      AgreementKey: n ? { kty: 'RSA', n, e: 'AQAB' } : { kty: 'EC', crv: 'P-256', x, y },
    }),
    unwrap: (jwe) => unwrapWith(privateKey, alg, jwe),
  };
}

export async function unwrapWith(
  privateKey: CryptoKey | KeyObject,
  alg: Wrapping,
  jwe: string,
): Promise<Uint8Array> {
  try {
    const only = { keyManagementAlgorithms: [alg], contentEncryptionAlgorithms: [ENCRYPTION] };
    return (await compactDecrypt(jwe, privateKey, only)).plaintext;
  } catch {
    throw new TrustError('DecryptionFailed', 'the channel key could not be unwrapped');
  }
}

export function wrapFor(publicKey: JWK, alg: Wrapping, key: Uint8Array): Promise<string> {
  return new CompactEncrypt(key).setProtectedHeader({ alg, enc: ENCRYPTION }).encrypt({ ...publicKey, alg });
}

/** Checks that the holder of a verified identity announced this key for this run. */
export function checkAnnouncement(
  value: unknown,
  identity: Pick<Identity, 'id' | 'publicKey'>,
  run: string,
): Reader {
  const announcement = validate(isKeyAnnouncement, value, 'InvalidProof', 'the key announcement');
  checkSignedBy(identity, announcement);
  if (announcement.Run !== run)
    throw new TrustError('InvalidProof', 'the key announcement is for another run');
  return {
    id: identity.id,
    async wrap(key) {
      try {
        return await wrapFor(announcement.AgreementKey, WRAPPING[announcement.AgreementKey.kty], key);
      } catch (cause) {
        throw new TrustError(
          'MalformedKey',
          `the agreement key of ${quote(identity.id)} is not a point on P-256, or an RSA key of 2048 bits or more`,
          { cause },
        );
      }
    },
  };
}
