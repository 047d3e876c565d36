import { setImmediate } from 'node:timers/promises';
import { Conflict, nameDatabaseError } from '../database/failure.js';
import { checkFormat } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import { emptyJournal } from '../database/sqlite.js';
import type { Database, Replica } from '../database/tables.js';
import type { Clock } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { Limits } from '../limits.js';
import { RevocationLists } from '../verify/revocation.js';
import { AnchorSet } from './anchor-set.js';
import { AuditHeads, AuditWriter, type WrittenHead } from './audit-heads.js';
import {
  type Act,
  type CachedPolicies,
  Commit,
  type Forecast,
  loadPolicies,
  type Reading,
  type View,
} from './commit.js';
import { checkNotRetired } from './epoch.js';
import type { Keyring } from './keyring.js';

const JOBS_PER_COMMIT = 256;
/** On PostgreSQL each waits for the round trips of those before it, so they spread over the connections. */
const GLANCES_PER_READ = { alone: 64, replica: 8 };
const MOST_WAITING = 16_384;
/** After this many conflicts a commit is made alone, where nothing can get in its way. */
const TRIES_BESIDE_OTHERS = 3;

/**
 * Work on another thread, which must settle before the transaction begins. Inside one, nothing may wait for the
 * event loop: a second SQLite connection of this process would block it, waiting for the lock.
 */
type Ready = Promise<unknown> | undefined;

interface Job {
  readonly work: (commit: Commit) => Promise<unknown>;
  readonly ready: Ready;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** Short reads that will share a transaction, which has not begun yet. */
interface Glances {
  readonly works: ((view: View) => Promise<unknown>)[];
  readonly ready: Ready[];
  /** One for each work. They have all settled. */
  readonly answers: Promise<readonly Promise<unknown>[]>;
}

interface Outcome {
  readonly commit: Commit;
  readonly head: WrittenHead;
  readonly results: readonly unknown[];
}

/** The only way to the database. Writes that arrive together share one commit, and one sync to disk. */
export class Ledger {
  /** Runs once a commit is on disk, before any of its callers hears of it. It must not throw. */
  onCommit: (commit: Commit) => Promise<void> = async () => {};
  readonly limits: Limits;
  readonly #db: Database;
  readonly #keyring: Keyring;
  readonly #clock: Clock;
  readonly #partnerLists = new RevocationLists();
  readonly #waiting: Job[] = [];
  #glances: Glances | undefined;
  #writer: Promise<void> | undefined;
  #anchors: AnchorSet | undefined;
  #name: string | undefined;
  #policies: CachedPolicies | undefined;
  #head: WrittenHead | undefined;
  #closed = false;

  constructor(db: Database, keyring: Keyring, clock: Clock, limits: Limits) {
    this.limits = limits;
    this.#db = db;
    this.#keyring = keyring;
    this.#clock = clock;
  }

  /** Set if other processes write at the same time, and tell of their revocations. */
  get replica(): Replica | undefined {
    return this.#db.replica;
  }

  /**
   * What the next commit will probably see, for work that is done ahead of it. There is none for a write that
   * would be the first to wait, and so has nothing to overlap with, or that would not fit into that commit.
   */
  forecast(): Forecast | undefined {
    const { length } = this.#waiting;
    if (length === 0 || length >= JOBS_PER_COMMIT || !this.#anchors || !this.#name) return undefined;
    return { anchors: this.#anchors, authority: { name: this.#name }, now: this.#clock() };
  }

  /** Writes that wait for the next commit. */
  get waiting(): number {
    return this.#waiting.length;
  }

  /** Sees all that any process had committed before the call. On PostgreSQL, several reads run at once. */
  async read<T>(work: (view: Reading) => T | Promise<T>): Promise<T> {
    this.#checkOpen();
    const written = this.#head;
    try {
      return await this.#db
        .transaction()
        .setAccessMode('read only')
        .execute(async (trx) =>
          work(await this.#view(new Queries(trx, { direct: this.#db.direct }), written)),
        );
    } catch (error) {
      throw nameDatabaseError(error, 'Unavailable');
    }
  }

  /** The same for a read of a few rows. Those that arrive together share a transaction, which costs more than they do. */
  async glance<T>(work: (view: View) => Promise<T>, ready?: Ready): Promise<T> {
    this.#checkOpen();
    this.#glances ??= this.#gatherGlances();
    const { works, answers } = this.#glances;
    this.#glances.ready.push(ready);
    const index = works.push(work) - 1;
    if (works.length === GLANCES_PER_READ[this.replica ? 'replica' : 'alone']) this.#glances = undefined;
    try {
      return (await (
        await answers
      )[index]) as T;
    } catch (error) {
      throw nameDatabaseError(error, 'Unavailable');
    }
  }

  /** Resolves, or throws the refusal, once the decision and its audit record are on disk. */
  async decide<T>(act: Act, work: (commit: Commit) => Promise<T>, ready?: Ready): Promise<T> {
    const result = await this.write((commit) => commit.decide(act, () => work(commit)), ready);
    if (result instanceof TrustError) throw result;
    return result;
  }

  /**
   * Anything that `work` throws fails the whole commit, so refusals belong inside `commit.decide`.
   * After a conflict with another replica it is run again, so it must change nothing but the database.
   */
  async write<T>(work: (commit: Commit) => Promise<T>, ready?: Ready): Promise<T> {
    this.#checkOpen();
    if (this.#waiting.length >= MOST_WAITING)
      throw new TrustError('CapacityExceeded', `${MOST_WAITING} writes are waiting; try again shortly`);
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push({ work, ready, resolve: resolve as Job['resolve'], reject });
      this.#writer ??= this.#writeAll();
    });
  }

  /** Leaves no earlier version of any row in SQLite's files. PostgreSQL's are its operator's affair. */
  async forgetOverwritten(): Promise<void> {
    if (!this.replica) await emptyJournal(this.#db);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#writer;
    await this.#db.destroy();
  }

  #checkOpen(): void {
    if (this.#closed) throw new TrustError('Unavailable', 'the authority is closed');
  }

  #gatherGlances(): Glances {
    const works: Glances['works'] = [];
    const ready: Ready[] = [];
    const answers = setImmediate().then(async () => {
      // The list may grow meanwhile.
      for (const one of ready) await one?.catch(() => {});
      // Whoever comes later must see what has been committed until then.
      if (this.#glances?.works === works) this.#glances = undefined;
      return this.read(async (view) => {
        const settled = [];
        for (const work of works) {
          const answer = work(view);
          settled.push(answer);
          // A refusal is its own caller's affair.
          await answer.catch(() => {});
        }
        return settled;
      });
    });
    return { works, ready, answers };
  }

  async #writeAll(): Promise<void> {
    do {
      // Lets every request that has already arrived join this commit.
      await setImmediate();
      // So do those that arrive meanwhile, since a second commit would cost more than the wait.
      for (let next = 0; next < Math.min(this.#waiting.length, JOBS_PER_COMMIT); next++)
        await this.#waiting[next]?.ready?.catch(() => {});
      const jobs = this.#waiting.splice(0, JOBS_PER_COMMIT);
      try {
        const { commit, head, results } = await this.#commit(jobs);
        this.#head = head;
        await this.onCommit(commit);
        for (const [index, job] of jobs.entries()) job.resolve(results[index]);
      } catch (error) {
        for (const job of jobs) job.reject(nameDatabaseError(error, 'Unavailable'));
      }
    } while (this.#waiting.length > 0);
    this.#writer = undefined;
  }

  async #commit(jobs: readonly Job[]): Promise<Outcome> {
    for (let tries = 0; this.replica && tries < TRIES_BESIDE_OTHERS; tries++) {
      try {
        return await this.#db
          .transaction()
          .setIsolationLevel('snapshot')
          .execute((trx) => this.#run(new Queries(trx, { alone: false }), jobs));
      } catch (error) {
        if (!(error instanceof Conflict)) throw error;
        if (error.needsToBeAlone) break;
      }
    }
    return this.#db
      .transaction()
      .execute((trx) => this.#run(new Queries(trx, { direct: this.#db.direct }), jobs));
  }

  async #run(queries: Queries, jobs: readonly Job[]): Promise<Outcome> {
    const view = await this.#view(queries, this.#head);
    const commit = new Commit(
      view,
      new AuditWriter(queries, this.replica?.writer ?? 0, await view.auditHeads()),
    );
    const results = [];
    for (const job of jobs) results.push(await job.work(commit));
    return { commit, head: await commit.finish(), results };
  }

  /** The caches serve only the version that this transaction sees, whatever another has put there meanwhile. */
  async #view(queries: Queries, written: WrittenHead | undefined): Promise<Reading> {
    const authority = await queries.authority();
    if (!authority) throw new TrustError('UnusableDataFolder', 'the database has lost its authority');
    // A replica of a newer release may have migrated it since this one started.
    checkFormat(authority.format);
    checkNotRetired(authority, 'Unavailable');
    const { name, anchors_version, policies_version } = authority;
    this.#name = name;
    if (this.#anchors?.version !== anchors_version)
      this.#anchors = new AnchorSet(anchors_version, await queries.anchors(), this.#keyring);
    const anchors = this.#anchors;
    if (this.#policies?.version !== policies_version)
      this.#policies = await loadPolicies(queries, policies_version);
    return {
      queries,
      authority,
      now: this.#clock(),
      anchors,
      policies: this.#policies,
      keyring: this.#keyring,
      partnerLists: this.#partnerLists,
      chainLinks: this.limits.chainLinks,
      auditHeads: () => AuditHeads.read(queries, anchors, written),
    };
  }
}
