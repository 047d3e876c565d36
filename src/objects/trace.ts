import { SHA256 } from '../crypto/algorithms.js';
import { sha256Hex } from '../crypto/hash.js';
import { canonicalBytes } from '../encoding/canonical.js';
import type { Step, TraceJson } from '../generated/types.js';
import { type Anchor, createTrustAnchor } from './anchor.js';
import { addSignature, type Signatory } from './signature.js';
import { writeSimpleTime, writeTime } from './times.js';

export interface Operation extends Step {
  readonly time: number;
  readonly actor: string;
  readonly target: string;
  readonly reason?: string;
  readonly description: string;
}

/** The last record of a whole export has this description, so that one cut short can be told. */
export const END_OF_TRACE = 'mpai-ptf/end-of-trace/1';

/** The hash that a Trace starts from: that of its anchor in the schema edition, without revocation addresses. */
export function traceStart({ id, publicKey, notBefore, notAfter, policies }: Anchor): string {
  return sha256Hex(
    canonicalBytes(createTrustAnchor({ id, publicKey, notBefore, notAfter, policies }, 'schema')),
  );
}

/** Writes Trust Operations as a chained MPAI Trace. */
export class TraceWriter {
  readonly #anchor: Signatory;
  #sequence = 0;
  #previous: string;

  constructor(anchor: Anchor & Signatory) {
    this.#anchor = anchor;
    this.#previous = traceStart(anchor);
  }

  add({ OperationType, TargetType, Status, time, actor, target, reason, description }: Operation): TraceJson {
    const anchor = this.#anchor;
    const sequence = ++this.#sequence;
    const operation = {
      Header: 'PTF-TOP-V1.0' as const,
      TrustOperationID: `${anchor.id}#TOP-${sequence}`,
      TrustOperationTime: writeTime(time, 'decided'),
      OperationType,
      TargetType,
      TargetID: target,
      ActorID: actor,
      Status,
      ...(reason !== undefined && { FailureReason: reason }),
      DescrMetadata: description,
    };
    const record = {
      Header: 'AIF-TRC-V3.0' as const,
      TraceID: `${anchor.id}#TRC-${sequence}`,
      TraceTime: writeSimpleTime(time, 'decided'),
      Source: [{ ProcessID: anchor.id }],
      Sequence: sequence,
      Previous: { HashAlgorithm: SHA256, Hash: this.#previous },
      TrustOperation: addSignature(operation, operation, anchor, 'schema'),
    };
    addSignature(record, record, anchor, 'schema');
    this.#previous = sha256Hex(canonicalBytes(record));
    return record as TraceJson;
  }
}
