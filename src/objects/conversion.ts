import type { Signer } from '../crypto/keys.js';
import { canonicalize } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import type { Edition } from '../generated/types.js';
import { anchorInEdition, editionOfAnchor, readAnchor } from './anchor.js';
import { type Credential, readInstanceCredential, readLifecycleCredential } from './credential.js';
import { type Identity, readIdentity } from './identity.js';
import { objectType } from './object-type.js';
import { writePublicKey } from './public-key.js';
import { addSignature, checkSignature, type Signature } from './signature.js';
import { readTrustMessage, type TrustMessage } from './trust-message.js';

// Converting changes an object's form, and never its IDs or times. So it extends nothing, and whatever
// revokes, supersedes or uses up the original does the same to the copy.

export interface Converted {
  readonly object: object;
  /** What the other edition has no place for, or what no longer fits. */
  readonly lost: readonly string[];
}

export function readCredential(value: unknown): Credential {
  return objectType(value) === 'InstanceCredential'
    ? readInstanceCredential(value)
    : readLifecycleCredential(value);
}

export function convertAnchor(value: unknown, edition: Edition): Converted {
  const anchor = readAnchor(value);
  const object = anchorInEdition(anchor, edition);
  const { NotBefore, NotAfter } = anchor.json.Validity;
  const isPlain =
    canonicalize({ NotBefore, NotAfter }) ===
    canonicalize(anchorInEdition(anchor, editionOfAnchor(anchor.json)).Validity);
  return {
    object,
    lost: [
      ...differences(anchor.json, object),
      ...(isPlain ? [] : ['of each time in Validity, all but the instant to the millisecond']),
    ],
  };
}

export function convertIdentity(
  { json, signature, publicKey }: Identity,
  signer: Signer,
  edition: Edition,
): Converted {
  const object = structuredClone(json);
  object.CryptographicBinding.PublicKey = writePublicKey(publicKey, edition);
  // The prose edition has no KeyID that could stand in for the ID.
  object.CryptographicInstanceID = signature.keyId;
  if (edition === 'prose' && object.CryptographicInstanceTime === undefined)
    throw new TrustError(
      'MalformedCII',
      'the CII has no CryptographicInstanceTime, which the prose edition demands',
    );
  signAnew(object, object.Integrity, signature, signer, edition, []);
  const lost = 'its Instance Credentials, which hold the hash of the original; enrol this CII for a new one';
  return { object: readIdentity(object).json, lost: [...differences(json, object), lost] };
}

/** The caller must have verified that the credential still stands. */
export function convertCredential(
  { json, signature }: Credential,
  signer: Signer,
  edition: Edition,
): Converted {
  const object = structuredClone(json);
  signAnew(object, object, signature, signer, edition, ['UEnvironmentID']);
  return { object: readCredential(object).json, lost: differences(json, object) };
}

export function convertRequest(
  { json, signature }: TrustMessage,
  signer: Signer,
  edition: Edition,
): Converted {
  const object = structuredClone(json);
  const schemaOnly = ['MInstanceID', 'UEnvironmentID', 'Presentation', 'ResponderID', 'Response'];
  signAnew(object, object, signature, signer, edition, schemaOnly);
  return { object: readTrustMessage(object).json, lost: differences(json, object) };
}

/** A key signs anew only what it has signed before. `holder` is the part of `object` with the signature. */
function signAnew(
  object: { Header: string },
  holder: object,
  original: Signature,
  signer: Signer,
  edition: Edition,
  schemaOnly: readonly string[],
): void {
  checkSignature(original, signer.publicKey, 'InvalidSignature', 'the original');
  for (const name of ['KeyID', 'Signature', ...(edition === 'prose' ? schemaOnly : [])])
    Reflect.deleteProperty(holder, name);
  if (edition === 'schema') object.Header = object.Header.replace(/-V[\d.]+$/, '-V1.0');
  addSignature(object, holder, { id: original.keyId, signer }, edition);
}

function differences(before: { Header: string }, after: { Header: string }): string[] {
  const dropped = Object.keys(before).filter((name) => name !== 'KeyID' && !(name in after));
  return [
    ...dropped.map((name) => `the member ${name}`),
    ...(before.Header === after.Header ? [] : [`the version in the Header ${quote(before.Header)}`]),
  ];
}
