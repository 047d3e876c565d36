import { randomUUID } from '../crypto/random.js';
import type { CredentialFilter, Queries } from '../database/queries.js';
import type { AnchorRow, AuthorityState } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { asRefusal, type TrustError } from '../errors.js';
import type { AuditRecord, Step, Withdrawal } from '../generated/types.js';
import { PolicySet } from '../verify/policy.js';
import type { RevocationLists } from '../verify/revocation.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { AnchorSet } from './anchor-set.js';
import type { AuditEntry } from './audit-chain.js';
import type { AuditHeads, AuditWriter, WrittenHead } from './audit-heads.js';
import type { Keyring } from './keyring.js';

/** The authority as one transaction sees it. */
export interface View {
  readonly queries: Queries;
  readonly now: number;
  readonly authority: AuthorityState;
  readonly anchors: AnchorSet;
  readonly policies: CachedPolicies;
  readonly keyring: Keyring;
  /** The lists of federated partners, as far as this process has followed them. */
  readonly partnerLists: RevocationLists;
  /** The limit on a credential chain, if not the default. */
  readonly chainLinks?: number;
}

/** As much of a view as goes into a credential. No decision may rest on one that is not a transaction's. */
export interface Forecast extends Pick<View, 'now' | 'anchors'> {
  readonly authority: Pick<AuthorityState, 'name'>;
}

/** A transaction that only reads. */
export interface Reading extends View {
  auditHeads(): Promise<AuditHeads>;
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
  readonly authority: AuthorityState;
  readonly keyring: Keyring;
  readonly audit: AuditWriter;
  readonly entries: AuditEntry[] = [];
  readonly partnerLists: RevocationLists;
  readonly chainLinks?: number;
  anchors: AnchorSet;
  policies: CachedPolicies;
  /** The pipeline's steps in the decision that is being made. */
  steps: Step[] = [];
  /** Whether it adds to the revocation list. */
  withdrew = false;
  #details: Details | undefined;

  constructor(
    { queries, now, authority, anchors, policies, keyring, partnerLists, chainLinks }: View,
    audit: AuditWriter,
  ) {
    this.queries = queries;
    this.now = now;
    this.authority = authority;
    this.anchors = anchors;
    this.policies = policies;
    this.keyring = keyring;
    this.partnerLists = partnerLists;
    this.chainLinks = chainLinks;
    this.audit = audit;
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

  /** Whether subscribers to the revocation list have to hear of it. */
  get isNews(): boolean {
    return this.withdrew || this.anchors.version !== this.authority.anchors_version;
  }

  /** Appends the records, and signs the head once for all of them. Returns the head. */
  async finish(): Promise<WrittenHead> {
    const { queries, authority, anchors, policies, audit, now } = this;
    const anchorsChanged = anchors.version !== authority.anchors_version;
    // The anchor that signed another chain's head may just have gone.
    if (anchorsChanged) audit.signAllAnew();
    const head = await audit.finish(this.entries, anchors.active(now), now);
    if (anchorsChanged || policies.version !== authority.policies_version)
      await queries.updateAuthority({ anchors_version: anchors.version, policies_version: policies.version });
    if (this.withdrew) await queries.numberWithdrawals(audit.chain, authority.revocation_number + 1);
    if (this.isNews) await queries.announce();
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
