import type { DatabaseConnection, QueryResult, TransactionSettings } from 'kysely';
import pg from 'pg';
import { MINUTE, SECOND } from '../encoding/time.js';
import { LOCKS, type Statement } from './dialect.js';
import { Conflict, PostgresFailure } from './failure.js';

/** Only a primary can begin to write, and a standby would answer from the past. */
const SET_UP_SESSION = `begin read write;
  select set_config('synchronous_commit', case current_setting('synchronous_commit') when 'remote_apply' then 'remote_apply' else 'on' end, false);
  set client_min_messages = warning;
  commit`;

/** A writer that has frozen, or lost its network, must not keep its locks. */
const NO_IDLING = "set local idle_in_transaction_session_timeout = '10s'";

/** The three kinds of transaction. `lock table` takes no snapshot, so a writer sees all that it has waited for. */
const KINDS = {
  reader: { patienceMs: 30 * SECOND, begin: 'begin isolation level repeatable read, read only' },
  /** Beside others. Of two that write the same row, the later gets a Conflict; the short wait for a row ends deadlocks early. */
  shared: {
    patienceMs: 10 * SECOND,
    begin: `begin isolation level repeatable read; ${NO_IDLING}; set local statement_timeout = '5s';
      lock table authority in row share mode; set local lock_timeout = '500ms'`,
  },
  /** As on SQLite, no other writer runs. It may have to migrate, restore, or revoke all that an anchor has signed. */
  alone: {
    patienceMs: 10 * MINUTE,
    begin: `begin isolation level read committed; ${NO_IDLING}; set local statement_timeout = '30s';
      select pg_advisory_xact_lock(${LOCKS.alone});
      do $$ begin lock table authority in exclusive mode; exception when undefined_table then null; end $$;
      set local statement_timeout = 0`,
  },
};

/** serialization_failure, deadlock_detected, lock_not_available, and the unique_violation of two who saw no row. */
const CONFLICTS = ['40001', '40P01', '55P03', '23505'];

const MOST_PREPARED = 256;
/** A statement with more has a list in it, and seldom comes again. */
const MOST_PREPARED_PARAMETERS = 32;
const names = new Map<string, string>();
const setUp = new WeakSet<pg.PoolClient>();

/** One use of a pooled connection. Statements are pipelined, and the first that fails dooms all that follow. */
export class PostgresConnection implements DatabaseConnection {
  readonly #client: pg.PoolClient;
  #kind = KINDS.reader;
  #last: Promise<unknown> = Promise.resolve();
  #failure: Conflict | PostgresFailure | undefined;

  constructor(client: pg.PoolClient) {
    this.#client = client;
    if (!setUp.has(client)) this.#send({ text: SET_UP_SESSION }).then((done) => done && setUp.add(client));
  }

  begin({ accessMode, isolationLevel }: TransactionSettings): void {
    if (accessMode !== 'read only') this.#kind = isolationLevel === 'snapshot' ? KINDS.shared : KINDS.alone;
    this.#send({ text: this.#kind.begin });
  }

  async executeQuery<Row>({ sql, parameters, unawaited }: Statement): Promise<QueryResult<Row>> {
    this.#checkSound();
    const values = parameters.map((value) => (typeof value === 'string' ? escapeText(value) : value));
    const sent = this.#send({ text: sql, values, name: nameOf(sql, values.length), types: TYPES });
    if (unawaited) return { rows: [] };
    const result = await sent;
    this.#checkSound();
    return { rows: result?.rows ?? [], numAffectedRows: BigInt(result?.rowCount ?? 0) };
  }

  streamQuery(): never {
    throw new TypeError('read in pages instead');
  }

  async commit(): Promise<void> {
    if (this.#kind === KINDS.reader) {
      this.#checkSound();
      this.#send({ text: 'commit' });
      return;
    }
    // A rollback to a savepoint can hide a failure from the server, so every answer must be in first.
    await this.#last;
    this.#checkSound();
    await this.#send({ text: 'commit' });
    if (this.#failure instanceof PostgresFailure) throw new PostgresFailure(this.#failure, true);
    this.#checkSound();
  }

  /** It never throws: a connection that has failed is closed, which rolls back too. */
  async rollback(): Promise<void> {
    if (this.#failure instanceof PostgresFailure) return;
    await this.#send({ text: 'rollback' });
    if (this.#client.getTransactionStatus() !== 'I') this.#client.connection.stream.destroy();
  }

  release(): void {
    const broken = this.#failure instanceof PostgresFailure;
    if (broken) this.#client.connection.stream.destroy();
    this.#client.release(broken);
  }

  #send(query: pg.QueryConfig): Promise<pg.QueryResult | undefined> {
    const timed = { ...query, query_timeout: this.#kind.patienceMs };
    const sent = this.#client.query(timed).catch((error: unknown) => {
      const isConflict = error instanceof pg.DatabaseError && CONFLICTS.includes(error.code ?? '');
      this.#failure ??=
        isConflict && this.#kind === KINDS.shared ? new Conflict(false) : new PostgresFailure(error);
      return undefined;
    });
    this.#last = sent;
    return sent;
  }

  #checkSound(): void {
    if (this.#failure) throw this.#failure;
  }
}

function nameOf(sql: string, parameters: number): string | undefined {
  if (parameters > MOST_PREPARED_PARAMETERS || (parameters === 0 && !sql.startsWith('select')))
    return undefined;
  if (!names.has(sql) && names.size < MOST_PREPARED) names.set(sql, `ptf${names.size}`);
  return names.get(sql);
}

// PostgreSQL's text cannot hold U+0000. It is stored as U+0001 U+0001, and U+0001 as U+0001 U+0002, which keeps the order.
function escapeText(text: string): string {
  return text.replaceAll('\x01', '\x01\x02').replaceAll('\x00', '\x01\x01');
}

function unescapeText(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
  return text.replace(/\x01[\x01\x02]/g, (pair) => (pair === '\x01\x01' ? '\x00' : '\x01'));
}

const TYPES = new pg.TypeOverrides();
TYPES.setTypeParser(pg.types.builtins.INT8, Number);
TYPES.setTypeParser(pg.types.builtins.TEXT, unescapeText);
