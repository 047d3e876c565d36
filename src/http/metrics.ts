import { Counter, Gauge, Registry } from 'prom-client';
import type { AuditEntry } from '../authority/audit-chain.js';
import type { Authority } from '../authority/authority.js';
import type { Vitals } from '../authority/vitals.js';
import type { Run } from '../controller/run.js';
import { SECOND } from '../encoding/time.js';
import { REASONS, type Reason } from '../errors.js';
import type { Verdict } from '../verify/verdict.js';
import { Content } from './route.js';

/** Of more, a gauge shows those that most need attention. */
const MOST_PARTNERS = 100;

/** Labels come from closed sets, or name partners that the operator trusts. No caller can make the table grow. */
export class Metrics {
  readonly #counters = new Registry();
  readonly #issued = this.#counter('ptf_credentials_issued_total', 'Credentials issued.', 'type', [
    'InstanceCredential',
    'ProcessLifecycleCredential',
  ]);
  readonly #decisions = this.#counter('ptf_decisions_total', 'Records written to the audit log.', 'status', [
    'Success',
    'Failure',
  ]);
  readonly #refusals = this.#counter(
    'ptf_refusals_total',
    'Refusals, including those of callers who proved nothing.',
    'reason',
    REASONS,
  );
  readonly #verdicts = this.#counter(
    'ptf_invalid_verdicts_total',
    'Objects that were verified online, and found invalid.',
    'reason',
    REASONS,
  );
  readonly #problems = this.#counter(
    'ptf_http_problems_total',
    'HTTP answers that were errors.',
    'reason',
    REASONS,
  );

  decided({ Status, Reason, Details }: AuditEntry): void {
    this.#decisions.inc({ status: Status });
    if (Reason) this.#refusals.inc({ reason: Reason.slice(0, Reason.indexOf(': ')) });
    if (Details?.instanceCredentialId) this.#issued.inc({ type: 'InstanceCredential' });
    if (Details?.lifecycleCredentialId) this.#issued.inc({ type: 'ProcessLifecycleCredential' });
  }

  unproved(reason: Reason): void {
    this.#refusals.inc({ reason });
  }

  problem(reason: Reason): void {
    this.#problems.inc({ reason });
  }

  /** Passes the verdict on. */
  readonly judged = <Facts>(verdict: Verdict<Facts>): Verdict<Facts> => {
    if (!verdict.valid) this.#verdicts.inc({ reason: verdict.reason });
    return verdict;
  };

  async render(authority: Authority, runs: readonly Run[]): Promise<Content> {
    const gauges = gaugesOf(await authority.vitals(), runs, authority.clock());
    const all = Registry.merge([this.#counters, gauges]);
    return new Content(all.contentType, await all.metrics());
  }

  /** Each series starts at zero, since Prometheus sees no increase in one that appears. */
  #counter(name: string, help: string, label: string, values: readonly string[]): Counter {
    const counter = new Counter({ name, help, labelNames: [label], registers: [this.#counters] });
    for (const value of values) counter.inc({ [label]: value }, 0);
    return counter;
  }
}

/** Made anew for each scrape, so that a request pays nothing for them, and no series outlives its subject. */
function gaugesOf({ anchors, listSignedAt, ...vitals }: Vitals, runs: readonly Run[], now: number): Registry {
  const registry = new Registry();
  const single = (name: string, help: string, value: number | undefined): void => {
    const gauge = new Gauge({ name, help, registers: [registry] });
    if (value === undefined) gauge.remove();
    else gauge.set(value);
  };
  const byPartner = (
    name: string,
    help: string,
    worstFirst: readonly (readonly [string, number])[],
  ): void => {
    const gauge = new Gauge({ name, help, labelNames: ['partner'], registers: [registry] });
    for (const [partner, value] of worstFirst.slice(0, MOST_PARTNERS)) gauge.set({ partner }, value);
  };
  const ageOf = (time = Number.NEGATIVE_INFINITY): number => (now - time) / SECOND;
  const { partners = [] } = anchors ?? {};
  const queues = runs.flatMap(({ parts }) => parts.channels().map(({ pending }) => pending));

  single('ptf_database_up', 'Whether the database answered this scrape.', anchors ? 1 : 0);
  single('ptf_ledger_waiting_writes', 'Writes that wait for a commit.', vitals.waitingWrites);
  single(
    'ptf_anchor_expiry_timestamp_seconds',
    'When the signing anchor ends.',
    anchors && anchors.signerEndsAt / SECOND,
  );
  single('ptf_revocation_subscribers', 'Followers of the revocation list.', vitals.subscribers);
  single(
    'ptf_revocation_list_age_seconds',
    'Since this process last signed a list or a change.',
    listSignedAt && ageOf(listSignedAt),
  );
  byPartner(
    'ptf_partner_anchor_expiry_timestamp_seconds',
    "When a partner's last trusted anchor ends.",
    partners.toSorted((a, b) => a.endsAt - b.endsAt).map(({ id, endsAt }) => [id, endsAt / SECOND]),
  );
  byPartner(
    'ptf_partner_list_age_seconds',
    'Since a partner signed the list that is held of it; infinite if none is.',
    partners
      .filter(({ isFollowed }) => isFollowed)
      .sort((a, b) => (a.listSignedAt ?? 0) - (b.listSignedAt ?? 0))
      .map(({ id, listSignedAt }) => [id, ageOf(listSignedAt)]),
  );
  single(
    'ptf_workflows_running',
    'Workflows that clients have started, and that have not ended.',
    runs.length,
  );
  single(
    'ptf_channel_queued_messages',
    'Messages that wait in all their channels.',
    queues.reduce((sum, count) => sum + count, 0),
  );
  single(
    'ptf_channel_longest_queue_messages',
    'Messages that wait in the fullest of those channels.',
    queues.reduce((most, count) => Math.max(most, count), 0),
  );
  return registry;
}
