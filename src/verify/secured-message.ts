import { hashMatches } from '../crypto/hash.js';
import type { PublicKey } from '../crypto/public-key.js';
import { fromBase64url } from '../encoding/bytes.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isSecuredMessageJson } from '../generated/objects.js';
import type { Security } from '../objects/security.js';
import { checkSignature, type Signature } from '../objects/signature.js';

/** A Security object, as JSON, and the bytes that it protects. */
export interface SecuredMessage {
  readonly security: unknown;
  readonly payload: Uint8Array;
}

export function messageFromJson(value: unknown): SecuredMessage {
  const json = validate(isSecuredMessageJson, value, 'MalformedObject', 'the secured message');
  const payload = fromBase64url(json.Payload);
  if (!payload)
    throw new TrustError('MalformedObject', 'the Payload of the secured message is not unpadded base64url');
  return { security: json.Security, payload };
}

export function signatureOf({ signature }: Security): Signature {
  if (!signature) throw new TrustError('UnsignedMessage', 'the Security object has no Integrity.Signature');
  return signature;
}

/** Checks that `key` signed the Security object, and that its hash is that of the payload as sent. */
export function checkIntegrity(security: Security, payload: Uint8Array, key: PublicKey): void {
  checkSignature(signatureOf(security), key, 'InvalidMessageSignature', 'the Security object');
  checkPayload(security, payload);
}

export function checkPayload({ hash }: Security, payload: Uint8Array): void {
  if (!hash)
    throw new TrustError(
      'InvalidMessageHash',
      'the Security object has no Integrity.Hash, so nothing ties it to the payload',
    );
  if (!hashMatches(hash.Algorithm, payload, hash.Value)) {
    throw new TrustError(
      'InvalidMessageHash',
      'the payload does not match the signed hash: it was altered on the way',
    );
  }
}
