import { isPostgres, LOCKS, NEWS, unawaited } from './dialect.js';
import { CompiledQuery } from './kysely.js';
import { statement } from './statement.js';
import type { CredentialRow, WithdrawnRow } from './tables.js';
import type { Transaction } from './transaction.js';

const LOCK_NUMBERING = unawaited(CompiledQuery.raw(`select pg_advisory_xact_lock(${LOCKS.numbering})`));
const ANNOUNCE = unawaited(CompiledQuery.raw(`notify ${NEWS}`));

/** Which credentials to withdraw. */
export type CredentialFilter = Partial<Pick<CredentialRow, 'id' | 'instance_id' | 'anchor_id' | 'type'>>;

/** The revocation list, which is a mark and a number on each withdrawn credential. */
export class WithdrawalQueries {
  readonly #trx: Transaction;

  constructor(trx: Transaction) {
    this.#trx = trx;
  }

  /** Marks credentials that end at `liveAt` or later. A revocation overrides a supersession, never the reverse. */
  async mark(
    filter: CredentialFilter,
    withdrawal: WithdrawnRow['withdrawal'],
    number: number,
    liveAt: number,
  ): Promise<string[]> {
    const matches = Object.keys(filter).map((column, index) => `and ${column} = $${index + 5}`);
    const rows = await this.#trx.all<{ id: string }>(
      `update credentials set withdrawal = $1, withdrawal_number = $2
        where not_after >= $3 and (withdrawal is null or withdrawal not in ('Revoked', $4)) ${matches.join(' ')}
        returning id`,
      [withdrawal, number, liveAt, withdrawal, ...Object.values(filter)],
    );
    return rows.map((row) => row.id);
  }

  after(number: number, liveAt: number): Promise<WithdrawnRow[]> {
    return this.#trx.all(
      `select id, instance_id, withdrawal from credentials
        where withdrawal_number > $1 and not_after >= $2 order by withdrawal_number`,
      [number, liveAt],
    );
  }

  /**
   * Gives the list its next number. The withdrawals carry `proposed`, which is one past the snapshot's, and so
   * is theirs alone. Call it last: from here to the commit others who withdraw wait, so that numbers appear in order.
   */
  async number(writer: number, proposed: number): Promise<void> {
    const number = isPostgres(this.#trx.db) ? await this.#drawNumber(proposed) : proposed;
    if (number !== proposed) {
      await this.#trx.send(
        statement('update credentials set withdrawal_number = $1 where withdrawal_number = $2', [
          number,
          proposed,
        ]),
      );
    }
    await this.#trx.send(
      statement('update writers set revocation_number = $1 where number = $2', [number, writer]),
    );
  }

  /** Once this has committed, every replica looks at the list and the anchors. */
  async announce(): Promise<void> {
    if (isPostgres(this.#trx.db)) await this.#trx.run(ANNOUNCE);
  }

  /** A sequence is outside every snapshot. It is moved on if it lags, as it does after a restore. */
  async #drawNumber(least: number): Promise<number> {
    await this.#trx.run(LOCK_NUMBERING);
    const { rows } = await this.#trx.run<{ number: number }>(
      CompiledQuery.raw(
        "select setval('revocation_numbers', greatest(nextval('revocation_numbers'), $1)) as number",
        [least],
      ),
    );
    return (rows[0] as { number: number }).number;
  }
}
