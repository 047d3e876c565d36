import { hashMatches } from '../crypto/hash.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import { isTraceJson } from '../generated/objects.js';
import type { Anchor } from '../objects/anchor.js';
import { checkSignature, readSignature } from '../objects/signature.js';
import { END_OF_TRACE, traceStart } from '../objects/trace.js';

/** Checks a chained MPAI Trace record by record, offline. Its anchor need not be current any more. */
export class TraceChecker {
  records = 0;
  /** Whether the last record so far closes an export. Without that, records may have been cut off. */
  complete = false;
  readonly #anchors: readonly Anchor[];
  #signer: Anchor | undefined;
  #previous: Uint8Array | undefined;

  constructor(anchors: readonly Anchor[]) {
    this.#anchors = anchors;
  }

  /** @throws TrustError `BrokenAuditChain`, naming the record. */
  add(read: () => unknown): void {
    try {
      this.#check(read());
      this.records++;
    } catch (error) {
      throw new TrustError(
        'BrokenAuditChain',
        `the trace is broken at record ${this.records + 1}: ${asRefusal(error).message}`,
      );
    }
  }

  #check(value: unknown): void {
    const record = validate(isTraceJson, value, 'MalformedObject', 'it');
    const { Sequence, Previous, TrustOperation, KeyID = '', Signature = '' } = record;
    if (!Previous || !TrustOperation)
      throw new TrustError('MalformedObject', 'it lacks Previous or TrustOperation');
    this.#signer ??= this.#anchors.find(({ id }) => id === KeyID);
    const signer = this.#signer;
    if (signer?.id !== KeyID)
      throw new TrustError(
        'UnknownSigner',
        `its signer ${quote(KeyID)} is not the trusted anchor of this trace`,
      );
    checkSignature(
      readSignature(record, { KeyID, Signature }, signer.id),
      signer.publicKey,
      'InvalidSignature',
      'the record',
    );
    checkSignature(
      readSignature(TrustOperation, TrustOperation, signer.id),
      signer.publicKey,
      'InvalidSignature',
      'its Trust Operation',
    );
    if (Sequence !== this.records + 1)
      throw new TrustError('OutOfOrderMessage', `record ${Sequence} stands there`);

    // MPAI's software starts from the anchor object exactly as it has it.
    const before = this.#previous ?? canonicalBytes(signer.json);
    const fromStart = !this.#previous && Previous.Hash === traceStart(signer);
    if (!fromStart && !hashMatches(Previous.HashAlgorithm, before, Previous.Hash))
      throw new TrustError('BrokenChain', 'it does not follow from what is before it');
    this.#previous = canonicalBytes(record);
    this.complete = TrustOperation.DescrMetadata === END_OF_TRACE;
  }
}
