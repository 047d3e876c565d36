import type { TokenRow } from './tables.js';
import type { Transaction } from './transaction.js';

/** Tokens of every kind, by their hashes. */
export class TokenQueries {
  readonly #trx: Transaction;

  constructor(trx: Transaction) {
    this.#trx = trx;
  }

  find(hash: string): Promise<TokenRow | undefined> {
    return this.#trx.first('select * from tokens where hash = $1', hash);
  }

  live(liveAt: number): Promise<TokenRow[]> {
    return this.#trx.db
      .selectFrom('tokens')
      .selectAll()
      .where('expires_at', '>=', liveAt)
      .orderBy('expires_at')
      .orderBy('id')
      .execute();
  }

  /** False if it was gone already. */
  async delete(id: string): Promise<boolean> {
    const { numDeletedRows } = await this.#trx.db
      .deleteFrom('tokens')
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    return numDeletedRows > 0n;
  }
}
