import {
  type Cipher,
  type HashAlgorithm,
  hashes,
  type SignatureAlgorithm,
  signatures,
} from '../crypto/algorithms.js';
import { fromBase64url, fromHex, toBase64, toBase64url, toHex } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { isObject } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isProseSecurity, isSchemaSecurity } from '../generated/objects.js';
import type {
  Edition,
  ProseSecurity,
  ProseSecurityData,
  Protocol,
  SchemaSecurity,
} from '../generated/types.js';
import { addSignature, type Signatory, type Signature } from './signature.js';
import { checkOptionalTime, writeSimpleTime, writeTime } from './times.js';

export type SecurityJson = ProseSecurity | SchemaSecurity;

/** The parts of a Security object, of either edition, that protection rests on. */
export interface Security {
  readonly protocol: Protocol | undefined;
  readonly hash: { readonly Algorithm: string; readonly Value: string } | undefined;
  readonly signature: Signature | undefined;
  readonly ciphers: readonly string[];
  readonly iv: string | undefined;
  readonly aad: string | undefined;
}

const WHAT = 'the Security object';

export function readSecurity(value: unknown): Security {
  if (!looksLikeProse(value))
    return readSchemaSecurity(validate(isSchemaSecurity, value, 'MalformedObject', WHAT));
  const json = validate(isProseSecurity, value, 'MalformedObject', WHAT);
  const container = json.Security ? 'Security' : 'SecurityData';
  const { Transmission, Integrity, Encryption, Timestamps } = json[container] as ProseSecurityData;
  checkTimestamps(Timestamps);
  return {
    protocol: Transmission?.Protocol,
    hash: Integrity.Hash,
    signature: Integrity.Signature && {
      keyId: Integrity.Signature.PublicKeyId ?? '',
      statedAlgorithm: Integrity.Signature.Algorithm,
      value: fromBase64url(Integrity.Signature.Value),
      signedBytes: canonicalBytes(json, [container, 'Integrity', 'Signature']),
    },
    ciphers: Encryption?.Algorithm ? [Encryption.Algorithm] : [],
    iv: Encryption?.IV,
    aad: Encryption?.AAD,
  };
}

/** Either sign will do, so that a slip in the other is reported against the right edition. */
function looksLikeProse(value: unknown): boolean {
  if (!isObject(value)) return false;
  const hasContainer = 'Security' in value || 'SecurityData' in value;
  return hasContainer || (typeof value.Header === 'string' && value.Header.startsWith('AIF-'));
}

function readSchemaSecurity(json: SchemaSecurity): Security {
  const { Transmission, Integrity, Encryption, Timestamps } = json;
  checkTimestamps(Timestamps);
  return {
    protocol: Transmission?.Protocol,
    hash: Integrity.Hash,
    signature:
      Integrity.Signature === undefined
        ? undefined
        : {
            keyId: Integrity.KeyID ?? '',
            statedAlgorithm: undefined,
            value: fromHex(Integrity.Signature),
            signedBytes: canonicalBytes(json, ['Integrity', 'Signature']),
          },
    ciphers: Encryption?.Algorithm ?? [],
    iv: Encryption?.IV,
    aad: Encryption?.AAD,
  };
}

function checkTimestamps(timestamps: (ProseSecurityData | SchemaSecurity)['Timestamps']): void {
  checkOptionalTime('Timestamps.SignedAt', timestamps?.SignedAt);
  checkOptionalTime('Timestamps.EncryptedAt', timestamps?.EncryptedAt);
}

interface SecurityFields {
  /** A URI: the authority that issued the sender's credentials. */
  readonly issuer: string;
  readonly protocol: Protocol;
  /** A UUID. */
  readonly channelId: string;
  readonly hashAlgorithm: HashAlgorithm;
  /** In hex. */
  readonly hash: string;
  readonly cipher: Cipher;
  /** A URI. */
  readonly keyId: string;
  readonly iv: Uint8Array;
  readonly aad: Uint8Array;
}

/** Without a signature, or the time of one. */
export function writeSecurity(fields: SecurityFields, sender: string, edition: Edition): SecurityJson {
  const { issuer: Issuer, hashAlgorithm, hash: Value, cipher, keyId: KeyId } = fields;
  const Transmission = { ChannelId: fields.channelId, Protocol: fields.protocol };
  const [AAD, IV] = [toBase64(fields.aad), toHex(fields.iv)];
  if (edition === 'schema') {
    return {
      Encryption: { AAD, Algorithm: [cipher], IV, KeyId },
      Header: 'PTF-SEC-V1.0',
      Identity: { Issuer, Source: [{ Header: 'PTF-PRI-V1.0', ProcessInstanceID: sender }] },
      Integrity: { Hash: { Algorithm: hashAlgorithm, Value } },
      Transmission,
    };
  }
  const Security: ProseSecurityData = {
    Encryption: { AAD, Algorithm: cipher, IV, KeyId },
    Identity: { CredentialType: 'custom', Issuer, Source: [{ ProcessID: sender }] },
    Integrity: { Hash: { Algorithm: aifName(hashes.facts(hashAlgorithm), hashAlgorithm), Value } },
    Transmission,
  };
  return { Header: 'AIF-SEC-V3.0', Security };
}

/** Adds the time and the signature to what `writeSecurity` has made. */
export function signSecurity(json: SecurityJson, sender: Signatory, now: number): void {
  if ('Integrity' in json) {
    json.Timestamps = { SignedAt: writeSimpleTime(now, 'signed') };
    addSignature(json, json.Integrity, sender, 'schema');
    return;
  }
  const data = json.Security as ProseSecurityData;
  const { algorithm } = sender.signer.publicKey;
  data.Timestamps = { SignedAt: writeTime(now, 'signed') };
  data.Integrity.Signature = {
    Algorithm: aifName(signatures.facts(algorithm), algorithm),
    PublicKeyId: sender.id,
    Value: toBase64url(sender.signer.sign(canonicalBytes(json))),
  };
}

/** Refuses a key or a hash that a Security object of this edition has no way to state. */
export function checkNameable(edition: Edition, signature: SignatureAlgorithm, hash: HashAlgorithm): void {
  const signatureFacts = signatures.facts(signature);
  const hashFacts = hashes.facts(hash);
  if (edition === 'prose') {
    aifName(signatureFacts, signature);
    aifName(hashFacts, hash);
  } else if (hashFacts.bytes !== 32) {
    throw new TrustError(
      'UnsupportedAlgorithm',
      `${hash} does not fit a schema-edition Security object, whose hash has 256 bits`,
    );
  }
}

function aifName<Name>(facts: { readonly aifName?: Name }, algorithm: string): Name {
  if (facts.aifName) return facts.aifName;
  throw new TrustError(
    'UnsupportedAlgorithm',
    `${algorithm} has no name in a prose-edition Security object; use another, or the schema edition`,
  );
}
