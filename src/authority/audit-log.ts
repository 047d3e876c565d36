import { setImmediate } from 'node:timers/promises';
import { sha256Hex } from '../crypto/hash.js';
import type { Queries } from '../database/queries.js';
import type { Tables } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { parseTime } from '../encoding/time.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { isAuditQuery } from '../generated/api.js';
import type {
  AuditCheck,
  AuditHeadList,
  AuditPage,
  AuditQuery,
  AuditRecord,
  Step,
  TraceJson,
} from '../generated/types.js';
import { END_OF_TRACE, type Operation, TraceWriter } from '../objects/trace.js';
import { matches } from '../verify/anchor-policy.js';
import { AUDIT_PAGE, type AuditSpan, BEFORE_ALL, readRecord, walkChain } from './audit-chain.js';
import { inOrderOfTime, recordName } from './audit-order.js';
import { pageSize, request } from './caller.js';
import type { Ledger } from './ledger.js';

/** How many records one query looks at, so that a rare match cannot hold up the service. */
const LONGEST_SEARCH = 5000;

/** Reads the audit log of a running authority, a page at a time. */
export class AuditLog {
  readonly #ledger: Ledger;

  /** @internal */
  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** The signed head of each chain. Keep a copy elsewhere: only that can show that the log has been cut back. @internal */
  head(): Promise<AuditHeadList> {
    return this.#ledger.read(async (view) => ({ heads: (await view.auditHeads()).all() }));
  }

  /** The next matching records. They are as stored: `records` and `trace` are what check the chains. */
  async query(query: unknown = {}): Promise<AuditPage> {
    const checked = request(isAuditQuery, query);
    const isWanted = auditFilter(checked);
    const limit = pageSize(checked.limit);
    const backwards = checked.order === 'newest';
    const after = checked.after?.split('.').map(Number) ?? [];
    const { pages, share } = await this.#ledger.read(async ({ queries }) => {
      const { length } = await queries.audit.writers();
      const share = Math.ceil(LONGEST_SEARCH / length);
      const pages = [];
      for (let chain = 0; chain < length; chain++)
        pages.push(
          await (backwards
            ? queries.audit.before(chain, after[chain] ?? Number.MAX_SAFE_INTEGER, share)
            : queries.audit.after(chain, after[chain] ?? 0, share)),
        );
      return { pages, share };
    });
    const reached = pages.map(
      ([first], chain) => after[chain] ?? (backwards && first ? first.sequence + 1 : 0),
    );
    const candidates = pages.map((rows) => worthReading(rows, checked.search));
    const records: AuditRecord[] = [];
    let left = candidates.flat().length;
    for await (const record of inOrderOfTime(candidates.map(readPage), { backwards })) {
      if (isWanted(record)) records.push(record);
      reached[record.Chain] = record.Sequence;
      left--;
      // What follows a full page may be earlier than the rest of the other pages.
      const endsFullPage = pages[record.Chain]?.[share - 1]?.sequence === record.Sequence;
      if (endsFullPage || (records.length === limit && left > 0)) return { records, next: reached.join('.') };
    }
    return { records };
  }

  /** The records so far, or through `heads`, checked link by link. They are vouched for only once all have come. @internal */
  async *records(heads?: readonly AuditSpan[]): AsyncGenerator<AuditRecord> {
    const spans = heads ?? (await this.head()).heads;
    yield* inOrderOfTime(spans.map((span) => this.#walk(span)));
  }

  /** Checks every link, and tells how far it has come. Other work gets a turn after each page. @internal */
  async *check(): AsyncGenerator<AuditCheck> {
    let [checked, total] = [0, 0];
    try {
      const { heads } = await this.head();
      total = heads.reduce((sum, { Last, Pruned }) => sum + Last.Sequence - Pruned.Sequence, 0);
      for await (const _ of this.records(heads))
        if (++checked % AUDIT_PAGE === 0) yield { status: 'Checking', checked, total };
      yield { status: 'Intact', checked, total };
    } catch (error) {
      const { code, message } = asRefusal(error);
      yield {
        status: code === 'BrokenAuditChain' ? 'Broken' : 'Unfinished',
        checked,
        total,
        detail: message,
      };
    }
  }

  /** The log as a signed MPAI Trace. Every chain is checked before anything is signed. @internal */
  async trace(): Promise<AsyncGenerator<TraceJson>> {
    const { heads } = await this.head();
    for await (const _ of this.records(heads));
    const { anchor, now, name } = await this.#ledger.read(({ anchors, now, authority }) => ({
      anchor: anchors.active(now),
      now,
      name: authority.name,
    }));
    const end: Operation = {
      OperationType: 'VerifyChain',
      TargetType: 'Controller',
      Status: 'Success',
      time: now,
      actor: name,
      target: sha256Hex(utf8(heads.map(({ Last }) => Last.Hash).join(''))),
      description: END_OF_TRACE,
    };
    return sign(new TraceWriter(anchor), this.records(heads), end);
  }

  async *#walk({ Chain, Last }: AuditSpan): AsyncGenerator<AuditRecord> {
    // The log is pruned and written on while it is read, so each page comes with the span that it belongs to.
    const pageAfter = (sequence: number) =>
      this.#ledger.read(async (view) => ({
        Pruned: (await view.auditHeads()).of(Chain).Pruned,
        rows: await view.queries.audit.after(Chain, sequence, AUDIT_PAGE),
      }));
    const first = await pageAfter(BEFORE_ALL);
    const after: Queries['audit']['after'] = async (_chain, sequence) => {
      await setImmediate();
      const { Pruned, rows } = sequence === BEFORE_ALL ? first : await pageAfter(sequence);
      if (Pruned.Sequence > (sequence === BEFORE_ALL ? Last.Sequence : sequence))
        throw new TrustError('Unavailable', 'the audit log was pruned faster than it was read; try again');
      return rows.filter((row) => row.sequence <= Last.Sequence);
    };
    yield* walkChain({ after }, { Chain, Pruned: first.Pruned, Last });
  }
}

/** Parsing is most of a search's cost. The last row stays, because it tells how far the search has come. */
function worthReading(rows: Tables['audit'][], search = ''): Tables['audit'][] {
  const asStored = JSON.stringify(search).slice(1, -1).toLowerCase();
  return search
    ? rows.filter((row) => row === rows.at(-1) || row.record.toLowerCase().includes(asStored))
    : rows;
}

/** Each record with the place where it stands, whatever it says itself, so that a search always moves on. */
function* readPage(rows: readonly Tables['audit'][]): Generator<AuditRecord> {
  for (const row of rows) yield { ...readRecord(row), Chain: row.chain, Sequence: row.sequence };
}

export function auditFilter({
  search,
  actor,
  operation,
  target,
  status,
  since,
  until,
}: AuditQuery): (record: AuditRecord) => boolean {
  const from = since === undefined ? Number.NEGATIVE_INFINITY : within('since', () => parseTime(since));
  const to = until === undefined ? Number.POSITIVE_INFINITY : within('until', () => parseTime(until));
  const fits = (pattern: string | undefined, text: string): boolean =>
    pattern === undefined || matches(pattern, text);
  const mentions = (texts: readonly unknown[]): boolean =>
    texts.some((text) => String(text).toLowerCase().includes(String(search).toLowerCase()));
  return ({ Actor, Operation, Target, Status, Time, Reason = '', Details = {} }) =>
    (!search || mentions([Actor, Operation, Target, Reason, ...Object.values(Details)])) &&
    fits(actor, Actor) &&
    fits(operation, Operation) &&
    fits(target, Target) &&
    fits(status, Status) &&
    parseTime(Time) >= from &&
    parseTime(Time) <= to;
}

async function* sign(
  writer: TraceWriter,
  records: AsyncIterable<AuditRecord>,
  end: Operation,
): AsyncGenerator<TraceJson> {
  for await (const record of records)
    for (const operation of operationsOf(record)) yield writer.add(operation);
  yield writer.add(end);
}

type Kind = readonly [Step['OperationType'], Step['TargetType']];

/** Decisions in the words of MPAI's taxonomy. What it has no word for is a change of the rules, and so BindPolicy. */
const KINDS = new Map<string, Kind>([
  ['Enrol', ['IssueCredential', 'InstanceCredential']],
  ['ReplaceKey', ['IssueCredential', 'InstanceCredential']],
  ['IssueCredential', ['IssueCredential', 'ProcessLifecycleCredential']],
  ['ConvertCredential', ['IssueCredential', 'InstanceCredential']],
  ['RevokeCredential', ['RevokeCredential', 'InstanceCredential']],
  ['RevokeInstance', ['RevokeCredential', 'CII']],
  ['RevokeAnchor', ['RevokeCredential', 'Controller']],
  ['DistrustAnchor', ['RefuseController', 'Controller']],
  ['TrustAnchor', ['AdmitController', 'Controller']],
  ['SubmitEvidence', ['ValidateEvidence', 'AttestationEvidence']],
  ['VerifyMessage', ['VerifyMessage', 'Payload']],
  ['RunWorkflow', ['UpdateLifecycleState', 'Controller']],
  ['AcceptLink', ['AcceptLink', 'ExternalLink']],
  ['CloseLink', ['CloseLink', 'ExternalLink']],
  ['CountRefusals', ['VerifyMessage', 'TrustMessage']],
  ['TrustRequest:IssueCredential', ['IssueCredential', 'TrustMessage']],
  ['TrustRequest:RevokeCredential', ['RevokeCredential', 'TrustMessage']],
  ['TrustRequest:VerifyCredential', ['VerifyCredential', 'TrustMessage']],
  ['TrustRequest:UpdateLifecycleState', ['UpdateLifecycleState', 'TrustMessage']],
]);

/** One for each step of the pipeline, then one for the decision. */
function operationsOf({
  Chain,
  Sequence,
  Time,
  Actor,
  Operation: name,
  Target,
  Status,
  Reason,
  Details,
  Steps = [],
}: AuditRecord): Operation[] {
  const other: Kind = name.startsWith('TrustRequest:')
    ? ['VerifyMessage', 'TrustMessage']
    : ['BindPolicy', 'PolicyBinding'];
  const [OperationType, TargetType] = KINDS.get(name) ?? other;
  const description = [
    ...`audit record ${recordName({ Chain, Sequence })}: ${name} ${JSON.stringify(Details ?? {})}`,
  ]
    .slice(0, 2048)
    .join('');
  const shared = { time: parseTime(Time), actor: Actor, target: Target, description };
  return [...Steps, { OperationType, TargetType, Status }].map((step) => ({
    ...step,
    ...shared,
    reason: step.Status === 'Failure' ? Reason : undefined,
  }));
}
