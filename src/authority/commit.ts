import { randomUUID } from '../crypto/random.js';
import type { CredentialFilter, Queries } from '../database/queries.js';
import type { AnchorRow, AuthorityRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { asRefusal, type TrustError } from '../errors.js';
import type { AuditPosition, AuditRecord, Step, Withdrawal } from '../generated/types.js';
import { PolicySet } from '../verify/policy.js';
import type { RevocationLists } from '../verify/revocation.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { AnchorSet } from './anchor-set.js';
import { type AuditEntry, type AuditSpan, appendRecords, signHead } from './audit-chain.js';
import type { Keyring } from './keyring.js';

/** The authority as one transaction sees it. */
export interface View {
  readonly queries: Queries;
  readonly now: number;
  readonly authority: AuthorityRow;
  readonly anchors: AnchorSet;
  readonly policies: CachedPolicies;
  readonly keyring: Keyring;
  /** The lists of federated partners, as far as this process has followed them. */
  readonly partnerLists: RevocationLists;
}

/** The stored policies at one version of the database. */
export interface CachedPolicies {
  readonly version: string;
  readonly set: PolicySet;
}

export async function loadPolicies(queries: Queries, version: string): Promise<CachedPolicies> {
  const documents = (await queries.documents('policy')).map(({ json }) => parseJson(json));
  return { version, set: new PolicySet(documents, 'ignore') };
}

/** Who asked for what. */
export interface Act {
  readonly actor: string;
  readonly operation: string;
  readonly target: string;
}

export type Details = NonNullable<AuditRecord['Details']>;

/** A writing transaction, shared by all the decisions that were waiting when it began. */
export class Commit implements View {
  readonly queries: Queries;
  readonly now: number;
  readonly authority: AuthorityRow;
  readonly keyring: Keyring;
  readonly entries: AuditEntry[] = [];
  readonly partnerLists: RevocationLists;
  anchors: AnchorSet;
  policies: CachedPolicies;
  /** The pipeline's steps in the decision that is being made. */
  steps: Step[] = [];
  /** Whether it adds to the revocation list. */
  withdrew = false;
  #span: AuditSpan;
  #details: Details | undefined;

  constructor({ queries, now, authority, anchors, policies, keyring, partnerLists }: View, span: AuditSpan) {
    this.queries = queries;
    this.now = now;
    this.authority = authority;
    this.anchors = anchors;
    this.policies = policies;
    this.keyring = keyring;
    this.partnerLists = partnerLists;
    this.#span = span;
  }

  /** Makes one decision and records it. A refusal undoes the work's writes, is recorded, and is returned. */
  async decide<T>(act: Act, work: () => Promise<T>): Promise<T | TrustError> {
    const { anchors, policies, withdrew } = this;
    this.#details = undefined;
    try {
      const result = await this.queries.undoOnError(work);
      this.record(act, undefined, this.#details);
      return result;
    } catch (error) {
      const refusal = asRefusal(error);
      this.anchors = anchors;
      this.policies = policies;
      this.withdrew = withdrew;
      this.record(act, refusal);
      return refusal;
    }
  }

  /** Adds facts to the record of the decision that is being made. */
  note(details: Details): void {
    this.#details = { ...this.#details, ...details };
  }

  record({ actor, operation, target }: Act, refusal?: TrustError, details?: Details): void {
    this.entries.push({
      Actor: bounded(actor),
      Operation: bounded(operation),
      Target: bounded(target),
      Status: refusal ? 'Failure' : 'Success',
      Reason: refusal && bounded(`${refusal.code}: ${refusal.message}`),
      Details: details,
      Steps: this.steps.length > 0 ? this.steps : undefined,
    });
    this.steps = [];
  }

  /** Puts credentials on the revocation list, and returns their IDs. */
  async withdraw(filter: CredentialFilter, withdrawal: Withdrawal): Promise<string[]> {
    const ids = await this.queries.withdraw(
      filter,
      withdrawal,
      this.authority.revocation_number + 1,
      this.now - GREATEST_SKEW,
    );
    this.withdrew ||= ids.length > 0;
    return ids;
  }

  async saveAnchor(row: AnchorRow): Promise<void> {
    await this.queries.saveAnchor(row);
    await this.#reloadAnchors();
  }

  async deleteAnchor(id: string): Promise<void> {
    await this.queries.deleteAnchor(id);
    await this.#reloadAnchors();
  }

  async reloadPolicies(): Promise<void> {
    this.policies = await loadPolicies(this.queries, randomUUID());
  }

  get auditSpan(): AuditSpan {
    return this.#span;
  }

  async pruneAuditThrough(position: AuditPosition): Promise<void> {
    await this.queries.deleteAuditThrough(position.Sequence);
    this.#span = { ...this.#span, Pruned: position };
  }

  /** Appends the records, and signs the head once for all of them. Returns the head. */
  async finish(): Promise<string> {
    this.#span = {
      ...this.#span,
      Last: await appendRecords(this.queries, this.#span.Last, this.entries, this.now),
    };
    const head = signHead(this.anchors.active(this.now), this.#span);
    await this.queries.updateAuthority({
      audit_head: head,
      anchors_version: this.anchors.version,
      policies_version: this.policies.version,
      revocation_number: this.authority.revocation_number + Number(this.withdrew),
    });
    return head;
  }

  async #reloadAnchors(): Promise<void> {
    this.anchors = new AnchorSet(randomUUID(), await this.queries.anchors(), this.keyring);
  }
}

const LONGEST_FIELD = 1100;

/** A caller chooses some of a record's text, but not its size. */
function bounded(text: string): string {
  return (text.length > LONGEST_FIELD ? `${text.slice(0, LONGEST_FIELD)}…` : text).toWellFormed();
}
