import { Counter, Registry } from 'prom-client';
import type { AuditEntry } from '../authority/audit-chain.js';
import type { Reason } from '../errors.js';
import { Content } from './route.js';

/** Labels come from closed sets only, so that no caller can make the table grow. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #issued = this.#counter('ptf_credentials_issued_total', 'Credentials issued.', 'type');
  readonly #decisions = this.#counter('ptf_decisions_total', 'Records written to the audit log.', 'status');
  readonly #refusals = this.#counter(
    'ptf_refusals_total',
    'Refusals, including those of callers who proved nothing.',
    'reason',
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

  async render(): Promise<Content> {
    return new Content(this.#registry.contentType, await this.#registry.metrics());
  }

  #counter(name: string, help: string, label: string): Counter {
    return new Counter({ name, help, labelNames: [label], registers: [this.#registry] });
  }
}
