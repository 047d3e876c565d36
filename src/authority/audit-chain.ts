import { sha256Hex } from '../crypto/hash.js';
import type { PublicKey } from '../crypto/keys.js';
import type { Queries } from '../database/queries.js';
import { utf8 } from '../encoding/bytes.js';
import { canonicalize } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import { isAuditHead, isAuditRecord } from '../generated/objects.js';
import type { AuditHead, AuditPosition, AuditRecord } from '../generated/types.js';
import type { Signatory } from '../objects/signature.js';
import { checkStatement, signStatement } from '../objects/statement.js';

/** The records that exist: those after `Pruned`, through `Last`. */
export type AuditSpan = Pick<AuditHead, 'Pruned' | 'Last'>;
export type AuditEntry = Pick<
  AuditRecord,
  'Actor' | 'Operation' | 'Target' | 'Status' | 'Reason' | 'Details' | 'Steps'
>;

const START: AuditPosition = { Sequence: 0, Hash: '0'.repeat(64) };
export const EMPTY_SPAN: AuditSpan = { Pruned: START, Last: START };
export const AUDIT_PAGE = 1000;
/** A walk starts here, and so finds a record that was slipped in before the start of the span. */
export const BEFORE_ALL = -1;

export function positionOf(sequence: number, record: string): AuditPosition {
  return { Sequence: sequence, Hash: sha256Hex(utf8(record)) };
}

/** Stores the entries after `last`, and returns the new end of the chain. */
export async function appendRecords(
  queries: Queries,
  last: AuditPosition,
  entries: readonly AuditEntry[],
  now: number,
): Promise<AuditPosition> {
  let end = last;
  const rows = entries.map((entry) => {
    const sequence = end.Sequence + 1;
    const content: AuditRecord = {
      Type: 'mpai-ptf/audit-record',
      Version: 1,
      Sequence: sequence,
      Previous: end.Hash,
      Time: formatTime(now),
      ...entry,
    };
    const record = canonicalize(content);
    end = positionOf(sequence, record);
    return { sequence, record };
  });
  await queries.insert('audit', rows);
  return end;
}

export function signHead(anchor: Signatory, { Pruned, Last }: AuditSpan): string {
  return JSON.stringify(signStatement<AuditHead>(anchor, { Type: 'mpai-ptf/audit-head', Pruned, Last }));
}

export function checkHead(text: string, keyOf: (anchorId: string) => PublicKey | undefined): AuditHead {
  return broken('the signed head', () => {
    const head = validate(isAuditHead, parseJson(text), 'BrokenAuditChain', 'it');
    const key = keyOf(head.KeyID);
    if (!key)
      throw new TrustError(
        'UnknownSigner',
        `its signer ${quote(head.KeyID)} is not a trusted anchor of this authority`,
      );
    checkStatement(head, key);
    return head;
  });
}

/** An old head is as well signed as a new one, so only someone who has seen a later one can refuse it. */
export function checkNotRewound({ Last }: AuditSpan, seen: AuditSpan): void {
  if (Last.Sequence < seen.Last.Sequence)
    throw fault(`the signed head has gone back from record ${seen.Last.Sequence} to ${Last.Sequence}`);
}

export function readRecord(sequence: number, text: string): AuditRecord {
  return broken(`record ${sequence}`, () =>
    validate(isAuditRecord, parseJson(text), 'BrokenAuditChain', 'it'),
  );
}

/** Yields the records in order, and throws at the first that is altered, missing or out of place. */
export async function* walkChain(
  queries: Pick<Queries, 'auditAfter'>,
  { Pruned, Last }: AuditSpan,
): AsyncGenerator<AuditRecord> {
  let end = Pruned;
  for (
    let rows = await queries.auditAfter(BEFORE_ALL, AUDIT_PAGE);
    rows.length > 0;
    rows = await queries.auditAfter(end.Sequence, AUDIT_PAGE)
  ) {
    for (const { sequence, record: text } of rows) {
      const due = end.Sequence + 1;
      if (sequence > due) throw fault(`record ${due} is missing`);
      if (sequence < due || sequence > Last.Sequence)
        throw fault(`record ${sequence} lies outside what the signed head covers`);
      const record = readRecord(sequence, text);
      if (record.Sequence !== due)
        throw fault(`record ${record.Sequence} stands in the place of record ${due}`);
      if (record.Previous !== end.Hash)
        throw fault(`record ${end.Sequence} was altered, or else the link to it in record ${due}`);
      end = positionOf(sequence, text);
      yield record;
    }
  }
  if (end.Sequence < Last.Sequence)
    throw fault(`record ${end.Sequence + 1} is missing; the signed head counts ${Last.Sequence}`);
  if (end.Hash !== Last.Hash)
    throw fault(
      `record ${end.Sequence} does not match the signed head: it, or the chain before it, was rewritten`,
    );
}

function broken<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw fault(`${what} was altered: ${asRefusal(error).message}`);
  }
}

function fault(problem: string): TrustError {
  return new TrustError('BrokenAuditChain', `the audit chain is broken: ${problem}`);
}
