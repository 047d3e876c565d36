import { Socket } from 'node:net';
import pg from 'pg';
import { parse } from 'pg-connection-string';
import { TrustError } from '../errors.js';
import { pause } from '../waiting.js';
import { LOCKS, NEWS } from './dialect.js';
import { PostgresFailure } from './failure.js';
import type { Replica } from './tables.js';

const PING_MS = 1000;
const RECONNECT_MS = 200;
/** Silence is counted in ticks, not in time, so that a process that was itself held up blames nobody. */
const TICK_MS = 250;
const TICKS_OF_SILENCE = 16;

/** The lowest number that no other process holds. With the last, writers share a chain, which is slower but as safe. */
const MOST_WRITERS = 1024;
const CLAIM = `select number from generate_series(0, ${MOST_WRITERS - 1}) number where pg_try_advisory_lock(${LOCKS.writers}, number) limit 1`;

/**
 * The one connection that a process keeps open. It hears notifications, holds the process's number as a
 * writer, and tells a server that has gone silent from one that is busy with a long statement.
 */
export class Presence implements Replica {
  writer = 0;
  onNews: () => void = () => {};
  /** For every connection of this process, so that all can be cut. */
  readonly config: pg.ClientConfig;
  readonly #readonly: boolean;
  readonly #sockets = new Set<Socket>();
  readonly #stop = new AbortController();
  #silent = false;
  #watching: Promise<void> | undefined;

  constructor(url: string, readonly: boolean) {
    this.config = {
      ...settingsIn(url),
      fallback_application_name: 'ptf',
      keepAlive: true,
      stream: () => this.#socket(),
    };
    this.#readonly = readonly;
  }

  async start(): Promise<void> {
    this.#watching = this.#watch(await this.#connect());
  }

  /** Throws while the server is silent, so that nobody waits for it. */
  checkAnswering(): void {
    if (this.#silent) throw silence();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#watching;
  }

  /** A goodbye to a server that does not answer would keep the process alive. */
  cutAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #socket(): Socket {
    const socket = new Socket();
    this.#sockets.add(socket);
    return socket.once('close', () => this.#sockets.delete(socket));
  }

  async #connect(): Promise<pg.Client> {
    let client: pg.Client | undefined;
    try {
      client = new pg.Client(this.config);
      client.on('error', () => {}).on('notification', () => this.onNews());
      await this.#answer(client.connect().then((connected) => this.#introduce(connected)));
      return client;
    } catch (error) {
      client?.connection.stream.destroy();
      throw error instanceof TrustError ? error : new PostgresFailure(error);
    }
  }

  async #introduce(client: pg.Client): Promise<void> {
    const encoding = (await client.query('show server_encoding')).rows[0].server_encoding;
    if (encoding !== 'UTF8')
      throw new TrustError('InvalidSetting', `the database must have the encoding UTF8, not ${encoding}`);
    if (this.#readonly) return;
    await client.query(`listen ${NEWS}`);
    this.writer = (await client.query(CLAIM)).rows[0]?.number ?? MOST_WRITERS - 1;
  }

  async #watch(first: pg.Client): Promise<void> {
    const { signal } = this.#stop;
    for (let client: pg.Client | undefined = first; !signal.aborted; ) {
      if (client) await this.#pingUntilLost(client);
      else await pause(RECONNECT_MS, signal);
      client = signal.aborted ? undefined : await this.#connect().catch(() => undefined);
      // Whatever was announced in the meantime has been missed.
      if (client) this.onNews();
    }
  }

  async #pingUntilLost(client: pg.Client): Promise<void> {
    const { signal } = this.#stop;
    try {
      for (await pause(PING_MS, signal); !signal.aborted; await pause(PING_MS, signal))
        await this.#answer(client.query('select 1'));
      await this.#answer(client.end());
    } catch {
      client.connection.stream.destroy();
    }
  }

  /** Any answer ends a silence, a refusal too: whoever connects next gets the same without waiting. */
  #answer(asked: Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      let ticks = 0;
      const timer = setInterval(() => {
        if (++ticks < TICKS_OF_SILENCE && !(this.#silent && this.#stop.signal.aborted)) return;
        clearInterval(timer);
        ticks = Number.POSITIVE_INFINITY;
        this.#silent = true;
        this.cutAll();
        reject(silence());
      }, TICK_MS);
      const answered = (): void => {
        clearInterval(timer);
        if (Number.isFinite(ticks)) this.#silent = false;
      };
      asked.finally(answered).then(resolve, reject);
    });
  }
}

/** Given the URL, pg would read its certificate files for each connection, where nothing can catch a failure. */
function settingsIn(url: string): pg.ClientConfig {
  try {
    return parse(url) as pg.ClientConfig;
  } catch (error) {
    throw new TrustError('InvalidSetting', `the database URL cannot be used: ${(error as Error).message}`);
  }
}

function silence(): PostgresFailure {
  return new PostgresFailure(new Error('the server does not answer'));
}
