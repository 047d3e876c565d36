import { sha256Hex } from '../crypto/hash.js';
import type { PublicKey } from '../crypto/keys.js';
import type { Queries } from '../database/queries.js';
import type { Tables, WriterRow } from '../database/tables.js';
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

/** The records of one chain that exist: those after `Pruned`, through `Last`. */
export type AuditSpan = Pick<AuditHead, 'Chain' | 'Pruned' | 'Last'>;
export type AuditEntry = Pick<
  AuditRecord,
  'Actor' | 'Operation' | 'Target' | 'Status' | 'Reason' | 'Details' | 'Steps'
>;

const START: AuditPosition = { Sequence: 0, Hash: '0'.repeat(64) };
export const AUDIT_PAGE = 1000;
/** A walk starts here, and so finds a record that was slipped in before the start of the span. */
export const BEFORE_ALL = -1;

export function emptySpan(chain: number): AuditSpan {
  return { Chain: chain, Pruned: START, Last: START };
}

function positionOf(sequence: number, record: string): AuditPosition {
  return { Sequence: sequence, Hash: sha256Hex(utf8(record)) };
}

/** Stores the entries at the end of the span, and returns it as it then is. */
export async function appendRecords(
  queries: Queries,
  { Chain, Pruned, Last }: AuditSpan,
  entries: readonly AuditEntry[],
  now: number,
): Promise<AuditSpan> {
  let end = Last;
  const rows = entries.map((entry) => {
    const sequence = end.Sequence + 1;
    const content: AuditRecord = {
      Type: 'mpai-ptf/audit-record',
      Version: 1,
      Chain,
      Sequence: sequence,
      Previous: end.Hash,
      Time: formatTime(now),
      ...entry,
    };
    const record = canonicalize(content);
    end = positionOf(sequence, record);
    return { chain: Chain, sequence, record };
  });
  await queries.insert('audit', rows);
  return { Chain, Pruned, Last: end };
}

export function signHead(anchor: Signatory, { Chain, Pruned, Last }: AuditSpan, Chains: number): AuditHead {
  return signStatement<AuditHead>(anchor, { Type: 'mpai-ptf/audit-head', Chain, Chains, Pruned, Last });
}

/** The head of one chain, given those of all. It is refused if it counts another number of them. */
export function checkHead(
  rows: readonly WriterRow[],
  chain: number,
  keyOf: (anchorId: string) => PublicKey | undefined,
): AuditHead {
  const gap = rows.findIndex(({ number }, index) => number !== index);
  const text = rows[chain]?.audit_head;
  if (gap !== -1 || text === undefined) throw brokenChain(gap === -1 ? chain : gap, 'its head is missing');
  const head = broken(chain, 'the signed head', () => {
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
  if (head.Chain !== chain) throw brokenChain(chain, `the head of chain ${head.Chain} stands in its place`);
  if (head.Chains > rows.length) throw brokenChain(rows.length, 'its head is missing');
  if (head.Chains < rows.length)
    throw brokenChain(chain, `the signed head has gone back to before chain ${head.Chains} was started`);
  return head;
}

/** An old head is as well signed as a new one, so only someone who has seen a later one can refuse it. */
export function checkNotRewound({ Chain, Last }: AuditSpan, seen: AuditSpan): void {
  if (Last.Sequence < seen.Last.Sequence)
    throw brokenChain(
      Chain,
      `the signed head has gone back from record ${seen.Last.Sequence} to ${Last.Sequence}`,
    );
}

/** Whether the chain has this very record, which must not have been pruned, or else starts right after it. */
export async function passesThrough(
  queries: Queries,
  { Chain, Pruned }: AuditSpan,
  { Sequence, Hash }: AuditPosition,
): Promise<boolean> {
  const [row] = Sequence > Pruned.Sequence ? await queries.audit.after(Chain, Sequence - 1, 1) : [];
  return (row ? positionOf(row.sequence, row.record) : Pruned).Hash === Hash;
}

export function readRecord({ chain, sequence, record: text }: Tables['audit']): AuditRecord {
  return broken(chain, `record ${sequence}`, () =>
    validate(isAuditRecord, parseJson(text), 'BrokenAuditChain', 'it'),
  );
}

/** Yields the records in order, and throws at the first that is altered, missing or out of place. */
export async function* walkChain(
  records: Pick<Queries['audit'], 'after'>,
  { Chain, Pruned, Last }: AuditSpan,
): AsyncGenerator<AuditRecord> {
  const fault = (problem: string): TrustError => brokenChain(Chain, problem);
  let end = Pruned;
  for (
    let rows = await records.after(Chain, BEFORE_ALL, AUDIT_PAGE);
    rows.length > 0;
    rows = await records.after(Chain, end.Sequence, AUDIT_PAGE)
  ) {
    for (const row of rows) {
      const { sequence, record: text } = row;
      const due = end.Sequence + 1;
      if (sequence > due) throw fault(`record ${due} is missing`);
      if (sequence < due || sequence > Last.Sequence)
        throw fault(`record ${sequence} lies outside what the signed head covers`);
      const record = readRecord(row);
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

function broken<T>(chain: number, what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw brokenChain(chain, `${what} was altered: ${asRefusal(error).message}`);
  }
}

export function brokenChain(chain: number, problem: string): TrustError {
  const name = chain === 0 ? 'the audit chain' : `audit chain ${chain}`;
  return new TrustError('BrokenAuditChain', `${name} is broken: ${problem}`);
}
