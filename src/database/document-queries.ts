import type { DocumentRow } from './tables.js';
import type { Transaction } from './transaction.js';

/** Policies and enrolment rules. */
export class DocumentQueries {
  readonly #trx: Transaction;

  constructor(trx: Transaction) {
    this.#trx = trx;
  }

  all(kind: DocumentRow['kind']): Promise<DocumentRow[]> {
    return this.#trx.db.selectFrom('documents').selectAll().where('kind', '=', kind).orderBy('id').execute();
  }

  find(kind: DocumentRow['kind'], id: string): Promise<DocumentRow | undefined> {
    return this.#trx.db
      .selectFrom('documents')
      .selectAll()
      .where('kind', '=', kind)
      .where('id', '=', id)
      .executeTakeFirst();
  }

  /** False if it was gone already. */
  async delete(kind: DocumentRow['kind'], id: string): Promise<boolean> {
    this.#trx.beAlone();
    const { numDeletedRows } = await this.#trx.db
      .deleteFrom('documents')
      .where('kind', '=', kind)
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    return numDeletedRows > 0n;
  }
}
