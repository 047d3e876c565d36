import type { Signer } from '../crypto/public-key.js';
import { validate } from '../encoding/validate.js';
import { isRecoveryRequest } from '../generated/objects.js';
import type { Recovery } from '../generated/types.js';
import { readAnchor } from './anchor.js';
import { writePublicKey } from './public-key.js';
import { signStatement } from './statement.js';

/** Signs, with the offline recovery key, the request that distrusting a compromised anchor gave. */
export function createRecovery(recoveryKey: Signer, request: unknown): Recovery {
  const { Replaces, Successor } = validate(
    isRecoveryRequest,
    request,
    'MalformedObject',
    'the recovery request',
  );
  const { publicKey } = recoveryKey;
  return signStatement<Recovery>(
    { id: publicKey.fingerprint, signer: recoveryKey },
    {
      Type: 'mpai-ptf/recovery',
      Replaces,
      Successor: readAnchor(Successor).json,
      RecoveryKey: writePublicKey(publicKey, 'prose'),
    },
  );
}
