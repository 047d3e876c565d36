import { SHA256 } from '../crypto/algorithms.js';
import type { PublicKey } from '../crypto/public-key.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isIdentityJson } from '../generated/objects.js';
import type { Edition, IdentityJson } from '../generated/types.js';
import { readPublicKey, writePublicKey } from './public-key.js';
import { addSignature, readSignature, type Signatory, type Signature } from './signature.js';
import { checkOptionalTime } from './times.js';

/** A Cryptographic Instance Identity (CII). */
export interface Identity {
  readonly id: string;
  readonly publicKey: PublicKey;
  readonly roles: readonly string[];
  readonly signature: Signature;
  readonly json: IdentityJson;
}

export function readIdentity(value: unknown): Identity {
  const json = validate(isIdentityJson, value, 'MalformedCII', 'the CII');
  const { KeyID, Signature } = json.Integrity;
  // The standard makes the self-signature optional, but without it nothing ties the ID to the key.
  if (Signature === undefined)
    throw new TrustError(
      'InvalidCIISignature',
      'the CII has no Integrity.Signature; sign it with its own key',
    );
  checkOptionalTime('CryptographicInstanceTime', json.CryptographicInstanceTime);
  checkOptionalTime('Provenance.CreationTime', json.Provenance?.CreationTime);
  const id = json.CryptographicInstanceID ?? KeyID ?? '';
  return {
    id,
    publicKey: readPublicKey(json.CryptographicBinding.PublicKey),
    roles: json.InstanceAttributes?.InstanceClass?.split(/\s+/).filter(Boolean) ?? [],
    signature: readSignature(json, { KeyID, Signature }, id, ['Integrity']),
    json,
  };
}

interface IdentityOptions {
  /** Words without spaces, such as `AIF-CII-ROLE-SIGNER`. They count once an issuer has signed the CII's hash. */
  readonly roles?: readonly string[];
  readonly edition?: Edition;
  readonly now?: number;
}

/** A CII for an instance, signed with the key that it names. */
export function createIdentity(
  instance: Signatory,
  { roles = [], edition = 'prose', now = Date.now() }: IdentityOptions = {},
): IdentityJson {
  if (roles.some((role) => !/^\S+$/.test(role))) throw new TypeError('a role is one word, without spaces');
  const { publicKey } = instance.signer;
  const json: IdentityJson = {
    Header: 'PTF-CII-V1.0',
    CryptographicInstanceID: instance.id,
    CryptographicInstanceTime: formatTime(now),
    CryptographicBinding: { PublicKey: writePublicKey(publicKey, edition) },
    ...(roles.length > 0 && { InstanceAttributes: { InstanceClass: roles.join(' ') } }),
    Integrity: { Fingerprint: { Algorithm: SHA256, Value: publicKey.fingerprint } },
  };
  addSignature(json, json.Integrity, instance, edition);
  return json;
}
