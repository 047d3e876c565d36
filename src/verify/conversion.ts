import type { Signer } from '../crypto/keys.js';
import { TrustError } from '../errors.js';
import type { Edition } from '../generated/types.js';
import {
  type Converted,
  convertCredential,
  convertIdentity,
  convertRequest,
  readCredential,
} from '../objects/conversion.js';
import { readIdentity } from '../objects/identity.js';
import { editionOf } from '../objects/signature.js';
import { readTrustMessage } from '../objects/trust-message.js';
import { checkIdentity } from './identity.js';
import type { Verifier } from './verifier.js';

// Converting with the key that signed the original, once that has been verified.

export function convertOwnIdentity(value: unknown, signer: Signer, edition: Edition): Converted {
  const identity = readIdentity(value);
  checkIdentity(identity);
  // A new signature would give it another hash, for nothing.
  if (editionOf(identity.json.Integrity) === edition) return { object: identity.json, lost: [] };
  return convertIdentity(identity, signer, edition);
}

export function convertOwnRequest(value: unknown, signer: Signer, edition: Edition): Converted {
  return convertRequest(readTrustMessage(value, 'TrustRequest'), signer, edition);
}

export function convertIssued(
  value: unknown,
  signer: Signer,
  edition: Edition,
  verifier: Verifier,
): Converted {
  const credential = readCredential(value);
  const verdict = verifier.verifyAnyObject(credential.json);
  if (!verdict.valid) throw new TrustError(verdict.reason, verdict.message);
  return convertCredential(credential, signer, edition);
}
