import { CompiledQuery } from './kysely.js';
import { statement } from './statement.js';
import type { Tables, WriterRow } from './tables.js';
import type { Transaction } from './transaction.js';

const WRITERS = CompiledQuery.raw('select * from writers order by number');

/** The audit chains, and their heads. */
export class AuditQueries {
  readonly #trx: Transaction;

  constructor(trx: Transaction) {
    this.#trx = trx;
  }

  async writers(): Promise<WriterRow[]> {
    return (await this.#trx.run<WriterRow>(WRITERS)).rows;
  }

  saveHead(number: number, audit_head: string): Promise<void> {
    return this.#trx.send(
      statement(
        `insert into writers (number, audit_head, revocation_number) values ($1, $2, 0)
          on conflict (number) do update set audit_head = excluded.audit_head`,
        [number, audit_head],
      ),
    );
  }

  after(chain: number, sequence: number, limit: number): Promise<Tables['audit'][]> {
    return this.#trx.db
      .selectFrom('audit')
      .selectAll()
      .where('chain', '=', chain)
      .where('sequence', '>', sequence)
      .orderBy('sequence')
      .limit(limit)
      .execute();
  }

  /** The newest first. */
  before(chain: number, sequence: number, limit: number): Promise<Tables['audit'][]> {
    return this.#trx.all(
      'select * from audit where chain = $1 and sequence < $2 order by sequence desc limit $3',
      [chain, sequence, limit],
    );
  }

  /** The number of a chain that has records, though it is not among the first `count`. */
  async strayChain(count: number): Promise<number | undefined> {
    const { least, most } = await this.#trx.db
      .selectFrom('audit')
      .select(({ fn }) => [fn.min('chain').as('least'), fn.max('chain').as('most')])
      .executeTakeFirstOrThrow();
    return [least, most].find((chain) => chain !== null && (chain < 0 || chain >= count));
  }

  async deleteThrough(chain: number, sequence: number): Promise<void> {
    await this.#trx.db
      .deleteFrom('audit')
      .where('chain', '=', chain)
      .where('sequence', '<=', sequence)
      .execute();
  }
}
