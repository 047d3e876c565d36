import type { Transaction } from './transaction.js';

/** How many rows one call prunes from a table, so that no commit is held up for long. */
export const PRUNE_BATCH = 1000;

/** Deletes what has expired, a batch at a time. */
export class PruningQueries {
  readonly #trx: Transaction;

  constructor(trx: Transaction) {
    this.#trx = trx;
  }

  /** Returns how many went. */
  async expired(table: 'spent' | 'tokens', now: number): Promise<number> {
    const expired = this.#trx.db
      .selectFrom(table)
      .select('hash')
      .where('expires_at', '<', now)
      .limit(PRUNE_BATCH);
    const { numDeletedRows } = await this.#trx.db
      .deleteFrom(table)
      .where('hash', 'in', expired)
      .executeTakeFirstOrThrow();
    return Number(numDeletedRows);
  }

  /** Returns how many went. An instance that has ended loses its CII and evidence with them; its ID stays taken. */
  async credentials(endedBefore: number): Promise<number> {
    const old = this.#trx.db
      .selectFrom('credentials')
      .select('id')
      .where('not_after', '<', endedBefore)
      .limit(PRUNE_BATCH);
    const gone = await this.#trx.db
      .deleteFrom('credentials')
      .where('id', 'in', old)
      .returning('instance_id')
      .execute();
    if (gone.length === 0) return 0;
    const ended = await this.#trx.db
      .updateTable('instances')
      .set({ cii: null })
      .where(
        'id',
        'in',
        gone.map((row) => row.instance_id),
      )
      .where((where) =>
        where.or([where('revoked', '=', 1), where('state', 'in', ['Terminated', 'Destroyed'])]),
      )
      .returning('id')
      .execute();
    const ids = ended.map((row) => row.id);
    if (ids.length > 0) await this.#trx.db.deleteFrom('evidence').where('instance_id', 'in', ids).execute();
    return gone.length;
  }
}
