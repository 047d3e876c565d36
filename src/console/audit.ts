import type { AuditCheck, AuditHeadList, AuditPage, AuditQuery, AuditRecord } from '../generated/types.js';
import { get, getLines } from './api.js';
import { type Child, fill, h } from './dom.js';
import { listing, newPlace, type Source } from './listing.js';
import { badge, button, code, count, facts, heading, note, type Page, table, time } from './parts.js';

/** A longer log is checked only when the user asks, because that takes the service a while. */
const CHECKED_UNASKED = 50_000;
const place = newPlace();

export const auditPage: Page = async (root, signal) => {
  const state = h('div', { class: 'row', role: 'status' });
  let checking = new AbortController();
  async function check(): Promise<void> {
    checking.abort();
    checking = new AbortController();
    const ended = AbortSignal.any([signal, checking.signal]);
    // An earlier Intact must not stand for a check that is under way, or that has failed.
    fill(state, badge('Checking'));
    try {
      for await (const line of getLines<AuditCheck>('v1/audit/check', ended))
        fill(state, badge(line.status), describe(line));
    } catch (error) {
      if (!ended.aborted) fill(state, badge('Unfinished'), 'The check did not come to an end.');
      throw error;
    }
  }
  const source: Source<AuditRecord> = {
    ...records(() => ({ search: place.search, status: place.choice as AuditQuery['status'] })),
    nothing: note('The log is empty.'),
    filters: {
      hint: 'An actor, operation, target or reason',
      label: 'Outcome',
      choices: ['Success', 'Failure'],
    },
  };
  fill(
    root,
    heading('Audit', 'Every decision, refusals too, the newest first.'),
    h('div', { class: 'card chain' }, state, button('Check the chain', check)),
    listing(source, place, signal),
  );
  // If the heads cannot be had, the check says why.
  const { heads } = await get<AuditHeadList>('v1/audit/head', signal).catch(() => ({ heads: [] }));
  const total = heads.reduce((sum, { Last, Pruned }) => sum + Last.Sequence - Pruned.Sequence, 0);
  if (total <= CHECKED_UNASKED) await check();
  else
    fill(
      state,
      badge('Unchecked'),
      `The signed head covers ${count(total)} records. Their links have not been checked.`,
    );
};

export function decisionsAbout(target: string, signal: AbortSignal): HTMLElement {
  const { load, show } = records(() => ({ target, search: target }));
  const source: Source<AuditRecord> = {
    // The service takes an ID that ends in * for a pattern.
    load: (page, signal) =>
      load(page, signal).then(({ items, next }) => ({
        items: items.filter(({ Target }) => Target === target),
        next,
      })),
    show,
    nothing: note('The audit log holds no decision about it.'),
  };
  return listing(source, newPlace(), signal);
}

function describe({ status, checked, total, detail }: AuditCheck): string {
  if (status === 'Checking') return `${count(checked)} of ${count(total)} records so far.`;
  return detail ?? `The chain links every record (${count(checked)}) to the head that the anchor signed.`;
}

function records(filter: () => AuditQuery): Pick<Source<AuditRecord>, 'load' | 'show'> {
  return {
    async load(page, signal) {
      const { records, next } = await get<AuditPage>('v1/audit', signal, {
        ...page,
        ...filter(),
        order: 'newest',
      });
      return { items: records, next };
    },
    show: (records) =>
      table('Decisions', ['Time (UTC)', 'Operation', 'Target', 'Actor', 'Outcome'], records.map(rowOf)),
  };
}

function rowOf(record: AuditRecord): Child[] {
  const {
    Chain,
    Sequence,
    Time,
    Operation,
    Target,
    Actor,
    Status,
    Reason,
    Details = {},
    Steps = [],
  } = record;
  const more = facts([
    ['Record', Chain === 0 ? `${Sequence}` : `${Chain}:${Sequence}`],
    ['Actor', Actor],
    ...Object.entries(Details).map(([name, value]) => [name, `${value}`] as const),
    ...Steps.map((step) => [step.OperationType, `${step.TargetType}: ${step.Status}`] as const),
  ]);
  const title = Details.state ? `${Operation}: ${Details.state}` : Operation;
  return [
    time(Time),
    h('details', {}, h('summary', {}, title), more),
    code(Target),
    Actor.replace(/^(console .*) urn:uuid:\S+$/, '$1'),
    h('div', {}, badge(Status), Reason && note(Reason)),
  ];
}
