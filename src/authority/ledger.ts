import { setImmediate } from 'node:timers/promises';
import { Queries } from '../database/queries.js';
import { emptyJournal, nameDatabaseError } from '../database/sqlite.js';
import type { Database } from '../database/tables.js';
import type { Clock } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import { RevocationLists } from '../verify/revocation.js';
import { AnchorSet, isOwn } from './anchor-set.js';
import { type AuditSpan, checkHead, checkNotRewound } from './audit-chain.js';
import { type Act, type CachedPolicies, Commit, loadPolicies, type View } from './commit.js';
import type { Keyring } from './keyring.js';

const JOBS_PER_COMMIT = 256;
const MOST_WAITING = 16_384;

interface Job {
  readonly work: (commit: Commit) => Promise<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** The only way to the database. Writes that arrive together share one commit, and one sync to disk. */
export class Ledger {
  /** Runs once a commit is on disk, before any of its callers hears of it. It must not throw. */
  onCommit: (commit: Commit) => Promise<void> = async () => {};
  readonly #db: Database;
  readonly #keyring: Keyring;
  readonly #clock: Clock;
  readonly #partnerLists = new RevocationLists();
  readonly #waiting: Job[] = [];
  #writer: Promise<void> | undefined;
  #anchors: AnchorSet | undefined;
  #policies: CachedPolicies | undefined;
  #head: { text: string; span: AuditSpan } | undefined;
  #closed = false;

  constructor(db: Database, keyring: Keyring, clock: Clock) {
    this.#db = db;
    this.#keyring = keyring;
    this.#clock = clock;
  }

  async read<T>(work: (view: View) => T | Promise<T>): Promise<T> {
    this.#checkOpen();
    try {
      return await this.#db
        .transaction()
        .setAccessMode('read only')
        .execute(async (trx) => work(await this.#view(trx)));
    } catch (error) {
      throw nameDatabaseError(error, 'Unavailable');
    }
  }

  /** Resolves, or throws the refusal, once the decision and its audit record are on disk. */
  async decide<T>(act: Act, work: (commit: Commit) => Promise<T>): Promise<T> {
    const result = await this.write((commit) => commit.decide(act, () => work(commit)));
    if (result instanceof TrustError) throw result;
    return result;
  }

  /** Anything that `work` throws fails the whole commit, so refusals belong inside `commit.decide`. */
  async write<T>(work: (commit: Commit) => Promise<T>): Promise<T> {
    this.#checkOpen();
    if (this.#waiting.length >= MOST_WAITING)
      throw new TrustError('CapacityExceeded', `${MOST_WAITING} writes are waiting; try again shortly`);
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push({ work, resolve: resolve as Job['resolve'], reject });
      this.#writer ??= this.#writeAll();
    });
  }

  /** A head that this process did not write is checked first, or the next signature would launder it. */
  checkedSpan({ authority, anchors }: View): AuditSpan {
    if (this.#head?.text === authority.audit_head) return this.#head.span;
    const head = checkHead(authority.audit_head, (id) => {
      const anchor = anchors.trusted(id);
      return anchor && isOwn(anchor) ? anchor.publicKey : undefined;
    });
    if (this.#head) checkNotRewound(head, this.#head.span);
    return head;
  }

  /** Leaves no earlier version of any row in the database's files. */
  forgetOverwritten(): Promise<void> {
    return emptyJournal(this.#db);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#writer;
    await this.#db.destroy();
  }

  #checkOpen(): void {
    if (this.#closed) throw new TrustError('Unavailable', 'the authority is closed');
  }

  async #writeAll(): Promise<void> {
    do {
      // Lets every request that has already arrived join this commit.
      await setImmediate();
      const jobs = this.#waiting.splice(0, JOBS_PER_COMMIT);
      try {
        const { commit, head, results } = await this.#db.transaction().execute((trx) => this.#run(trx, jobs));
        this.#head = { text: head, span: commit.auditSpan };
        await this.onCommit(commit);
        for (const [index, job] of jobs.entries()) job.resolve(results[index]);
      } catch (error) {
        for (const job of jobs) job.reject(nameDatabaseError(error, 'Unavailable'));
      }
    } while (this.#waiting.length > 0);
    this.#writer = undefined;
  }

  async #run(
    trx: Database,
    jobs: readonly Job[],
  ): Promise<{ commit: Commit; head: string; results: unknown[] }> {
    const view = await this.#view(trx);
    const commit = new Commit(view, this.checkedSpan(view));
    const results = [];
    for (const job of jobs) results.push(await job.work(commit));
    return { commit, head: await commit.finish(), results };
  }

  async #view(trx: Database): Promise<View> {
    const queries = new Queries(trx);
    const authority = await queries.authority();
    if (!authority) throw new TrustError('UnusableDataFolder', 'the database has lost its authority');
    if (this.#anchors?.version !== authority.anchors_version) {
      this.#anchors = new AnchorSet(authority.anchors_version, await queries.anchors(), this.#keyring);
    }
    if (this.#policies?.version !== authority.policies_version)
      this.#policies = await loadPolicies(queries, authority.policies_version);
    return {
      queries,
      authority,
      now: this.#clock(),
      anchors: this.#anchors,
      policies: this.#policies,
      keyring: this.#keyring,
      partnerLists: this.#partnerLists,
    };
  }
}
