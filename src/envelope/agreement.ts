import { compactDecrypt } from 'jose/jwe/compact/decrypt';
import { CompactEncrypt } from 'jose/jwe/compact/encrypt';
import { exportJWK } from 'jose/key/export';
import { generateKeyPair } from 'jose/key/generate/keypair';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isKeyAnnouncement } from '../generated/objects.js';
import type { KeyAnnouncement } from '../generated/types.js';
import type { Identity } from '../objects/identity.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import { checkSignedBy } from '../verify/identity.js';

const JWE = { alg: 'ECDH-ES', enc: 'A256GCM' } as const;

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
  const { privateKey, publicKey } = await generateKeyPair(JWE.alg, { crv: 'P-256' });
  const { x = '', y = '' } = await exportJWK(publicKey);
  return {
    announcement: signStatement<KeyAnnouncement>(owner, {
      Type: 'mpai-ptf/key-announcement',
      Run: run,
      AgreementKey: { kty: 'EC', crv: 'P-256', x, y },
    }),
    async unwrap(jwe) {
      try {
        const only = { keyManagementAlgorithms: [JWE.alg], contentEncryptionAlgorithms: [JWE.enc] };
        return (await compactDecrypt(jwe, privateKey, only)).plaintext;
      } catch {
        throw new TrustError('DecryptionFailed', 'the channel key could not be unwrapped');
      }
    },
  };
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
        return await new CompactEncrypt(key)
          .setProtectedHeader(JWE)
          .encrypt({ ...announcement.AgreementKey });
      } catch (cause) {
        throw new TrustError(
          'MalformedKey',
          `the agreement key of ${quote(identity.id)} is not a point on P-256`,
          { cause },
        );
      }
    },
  };
}
