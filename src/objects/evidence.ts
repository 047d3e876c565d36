import { SHA256 } from '../crypto/algorithms.js';
import { randomUUID } from '../crypto/random.js';
import { toHex, utf8 } from '../encoding/bytes.js';
import { validate } from '../encoding/validate.js';
import { isAttestationEvidenceJson } from '../generated/objects.js';
import type { AttestationEvidenceJson, Edition, EvidenceItem, EvidenceType } from '../generated/types.js';
import { addSignature, readSignature, type Signatory, type Signature } from './signature.js';
import { readTime, writeTime } from './times.js';

export const QUOTE = 'AIF-EVID-TPM-QUOTE';

export interface Attestation {
  readonly edition: Edition;
  readonly time: number | undefined;
  readonly signature: Signature | undefined;
  readonly json: AttestationEvidenceJson;
}

/** Prose-edition evidence names no signer, and is taken to be signed by the instance that shows it. */
export function readAttestation(value: unknown, instanceId: string): Attestation {
  const json = validate(isAttestationEvidenceJson, value, 'MalformedObject', 'the Attestation Evidence');
  const { AttestationEvidenceTime, KeyID, Signature } = json;
  return {
    edition: typeof Signature === 'object' ? 'prose' : 'schema',
    time: AttestationEvidenceTime && readTime('AttestationEvidenceTime', AttestationEvidenceTime),
    signature:
      Signature === undefined ? undefined : readSignature(json, { KeyID, Signature }, KeyID ?? instanceId),
    json,
  };
}

/** Something measured, by name and SHA-256; or the value of a TPM quote. */
export type Measurement =
  | {
      readonly type: Exclude<EvidenceType, 'AIF-EVID-TPM-QUOTE'>;
      readonly name: string;
      readonly sha256: Uint8Array;
    }
  | { readonly type: 'AIF-EVID-TPM-QUOTE'; readonly quote: Uint8Array };

interface AttestationOptions {
  /** The instance that was measured, if an anchor signs on its behalf. */
  readonly about?: string;
  readonly now?: number;
}

/** Signed Attestation Evidence, in the schema edition. */
export function createAttestation(
  signer: Signatory,
  measurements: readonly Measurement[],
  { about = signer.id, now = Date.now() }: AttestationOptions = {},
): AttestationEvidenceJson {
  const json = {
    Header: 'PTF-ATE-V1.0',
    // The standard gives evidence no subject, so the signed ID names it.
    AttestationEvidenceID: `${about}#ATE-${randomUUID()}`,
    AttestationEvidenceTime: writeTime(now, 'measured'),
    EvidenceItems: measurements.map(writeItem),
  };
  return readAttestation(addSignature(json, json, signer, 'schema'), about).json;
}

function writeItem(measurement: Measurement): EvidenceItem {
  if ('quote' in measurement) return { Type: measurement.type, Value: toHex(measurement.quote) };
  return {
    Type: measurement.type,
    Value: toHex(utf8(measurement.name)),
    HashAlgorithm: SHA256,
    HashValue: toHex(measurement.sha256),
  };
}
