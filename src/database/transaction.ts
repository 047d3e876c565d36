import type { QueryResult } from 'kysely';
import { unawaited } from './dialect.js';
import { Conflict } from './failure.js';
import { CompiledQuery } from './kysely.js';
import { statement } from './statement.js';
import type { Database, Direct } from './tables.js';

const SAVEPOINT = unawaited(CompiledQuery.raw('savepoint decision'));
const RELEASE = unawaited(CompiledQuery.raw('release savepoint decision'));
const UNDO = unawaited(CompiledQuery.raw('rollback to savepoint decision'));

export interface TransactionOptions {
  /** False if other writers run beside it. */
  readonly alone?: boolean;
  readonly direct?: Direct;
}

/** Runs statements in a transaction that is open. */
export class Transaction {
  /** For the statements that kysely builds. */
  readonly db: Database;
  readonly #direct: Direct;
  readonly #alone: boolean;

  constructor(db: Database, { alone = true, direct = db }: TransactionOptions = {}) {
    this.db = db;
    this.#direct = direct;
    this.#alone = alone;
  }

  /** Beside other writers, it has the transaction run again without them. */
  beAlone(): void {
    if (!this.#alone) throw new Conflict(true);
  }

  /** Runs `work`, and undoes its writes if it throws. */
  async undoOnError<T>(work: () => Promise<T>): Promise<T> {
    await this.run(SAVEPOINT);
    try {
      const result = await work();
      await this.run(RELEASE);
      return result;
    } catch (error) {
      // If this fails too, the transaction is gone, and it must not be taken for a mere refusal.
      await this.run(UNDO);
      await this.run(RELEASE);
      throw error;
    }
  }

  run<Row>(query: CompiledQuery<Row>): Promise<QueryResult<Row>> {
    return this.#direct.executeQuery(query);
  }

  async all<Row>(sql: string, values: readonly unknown[]): Promise<Row[]> {
    return (await this.run(statement<Row>(sql, values))).rows;
  }

  async first<Row>(sql: string, key: string): Promise<Row | undefined> {
    return (await this.run(statement<Row>(sql, [key]))).rows[0];
  }

  /** For a statement whose result nobody needs. On PostgreSQL, its failure shows only later. */
  async send(query: CompiledQuery): Promise<void> {
    await this.run(unawaited(query));
  }
}
