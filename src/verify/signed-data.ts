import { SHA256 } from '../crypto/algorithms.js';
import { hash, hashMatches } from '../crypto/hash.js';
import { fromHex } from '../encoding/bytes.js';
import { canonicalBytes, type Path } from '../encoding/canonical.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isDataObjectJson } from '../generated/objects.js';
import type { SchemaSecurity } from '../generated/types.js';
import { checkSignature } from '../objects/signature.js';
import { messageKey, type Trust } from './trust.js';

/** MPAI data that carries its own Security object, in `DataXMData`, as MPAI's software signs it. */
export interface SignedData {
  readonly header: string;
  readonly security: SchemaSecurity;
  readonly signer: string;
  readonly json: object;
}

const SECURITY: Path = ['DataXMData', 'Security'];
export const SIGNATURE: Path = [...SECURITY, 'Integrity', 'Signature'];

export function readSignedData(value: unknown): SignedData {
  const json = validate(isDataObjectJson, value, 'MalformedObject', 'the data');
  const security = json.DataXMData.Security;
  if (!security) throw new TrustError('UnsignedMessage', 'the data has no DataXMData.Security');
  return { header: json.Header, security, signer: security.Integrity.KeyID ?? '', json };
}

export function checkDataSignature({ security, signer, json }: SignedData, trust: Trust): void {
  const { Signature } = security.Integrity;
  if (Signature === undefined) {
    throw new TrustError(
      'UnsignedMessage',
      'the data is not signed; if it belongs to a chain, give its Bout and all instances in order',
    );
  }
  const signature = {
    keyId: signer,
    statedAlgorithm: undefined,
    value: fromHex(Signature),
    signedBytes: canonicalBytes(json, SIGNATURE),
  };
  checkSignature(signature, messageKey(trust, signer), 'InvalidMessageSignature', 'the data');
}

/** Checks the hash that the data states, if any. Returns the hash by which a Bout chains it. */
export function checkDataHash({ security, json }: SignedData): Uint8Array {
  const chained = canonicalBytes(
    json,
    SIGNATURE,
    [...SECURITY, 'Integrity', 'Hash'],
    [...SECURITY, 'AuditChainHash'],
  );
  // Outside a Bout, whose Binding ends in its ID, the hash leaves out all of DataXMData.
  const inBout = /\/\d+$/.test(security.Transmission.Binding ?? '');
  const stated = security.Integrity.Hash;
  if (
    stated &&
    !hashMatches(stated.Algorithm, inBout ? chained : canonicalBytes(json, ['DataXMData']), stated.Value)
  ) {
    throw new TrustError('InvalidMessageHash', 'the data does not match its Integrity.Hash: it was altered');
  }
  return hash(SHA256, chained);
}
