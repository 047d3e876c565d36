import { quote, TrustError } from '../errors.js';
import type { Edition } from '../generated/types.js';
import { type Converted, convertCredential } from '../objects/conversion.js';
import type { Credential } from '../objects/credential.js';
import { checkCredential } from '../verify/credential.js';
import { isOwn } from './anchor-set.js';
import type { Commit } from './commit.js';
import { subjectOf } from './issuance.js';
import { findInstance } from './revocation.js';
import { rowsFor, trustOf } from './verification.js';

/** The anchor that issued it signs, even if it has been succeeded, so that the copy falls with the same anchor. */
export async function convertOwn(
  commit: Commit,
  credential: Credential,
  edition: Edition,
): Promise<Converted> {
  const { keyId } = credential.signature;
  const anchor = commit.anchors.trusted(keyId);
  if (!anchor || !isOwn(anchor)) {
    throw new TrustError(
      'UntrustedCredentialIssuer',
      `${quote(keyId)} is no anchor of this authority, and only its issuer can convert a credential`,
    );
  }
  const subject = subjectOf(await findInstance(commit, credential.instanceId));
  checkCredential(credential, trustOf(commit, await rowsFor(commit, [credential.json])), subject);
  commit.note({ edition });
  return convertCredential(credential, anchor.signer, edition);
}
