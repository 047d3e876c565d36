import type { Driver, TransactionSettings } from 'kysely';
import pg from 'pg';
import { PostgresFailure } from './failure.js';
import { Kysely, PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from './kysely.js';
import { PostgresConnection } from './postgres-connection.js';
import { Presence } from './postgres-presence.js';
import { checkDatabaseUrl } from './postgres-url.js';
import type { Database, Tables } from './tables.js';

const CONNECTIONS = 8;
/** For a new connection, or for one of the pool's to come free. */
const CONNECT_MS = 5000;

/** Connects, or throws. Later it connects again by itself, as often as it has to. */
export async function openPostgres(url: string, { readonly = false } = {}): Promise<Database> {
  checkDatabaseUrl(url);
  const presence = new Presence(url, readonly);
  await presence.start();
  const db = new Kysely<Tables>({
    dialect: {
      createDriver: () => new PipelinedDriver(presence),
      createAdapter: () => new PostgresAdapter(),
      createIntrospector: (kysely) => new PostgresIntrospector(kysely),
      createQueryCompiler: () => new PostgresQueryCompiler(),
    },
  });
  // kysely destroys only a driver that it has used.
  await db
    .connection()
    .execute(async () => {})
    .catch(async (error: unknown) => {
      await db.destroy();
      throw error;
    });
  return Object.assign(db, { replica: presence });
}

class PipelinedDriver implements Driver {
  readonly #presence: Presence;
  readonly #pool: pg.Pool;

  constructor(presence: Presence) {
    this.#presence = presence;
    this.#pool = new pg.Pool({
      ...presence.config,
      max: CONNECTIONS,
      connectionTimeoutMillis: CONNECT_MS,
      pipeline: true,
    });
    // The pool drops a connection that fails while idle, and one in use fails its statements.
    this.#pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  async init(): Promise<void> {}

  async acquireConnection(): Promise<PostgresConnection> {
    this.#presence.checkAnswering();
    try {
      return new PostgresConnection(await this.#pool.connect());
    } catch (error) {
      throw new PostgresFailure(error);
    }
  }

  async beginTransaction(connection: PostgresConnection, settings: TransactionSettings): Promise<void> {
    connection.begin(settings);
  }

  commitTransaction(connection: PostgresConnection): Promise<void> {
    return connection.commit();
  }

  rollbackTransaction(connection: PostgresConnection): Promise<void> {
    return connection.rollback();
  }

  async releaseConnection(connection: PostgresConnection): Promise<void> {
    connection.release();
  }

  async destroy(): Promise<void> {
    await this.#pool.end();
    await this.#presence.stop();
    this.#presence.cutAll();
  }
}
