import type { InstanceState } from '../generated/types.js';
import { sql } from './kysely.js';
import type { CredentialRow, Database, InstanceRow } from './tables.js';

export type ListedInstance = Pick<InstanceRow, 'id' | 'state' | 'revoked' | 'type' | 'specification'>;

export interface InstanceFilter {
  /** The stretch of IDs to look at. */
  readonly after: string;
  readonly through: string | undefined;
  readonly search: string | undefined;
  readonly state: InstanceState | undefined;
}

/** What an operator asks about instances. No decision rests on these. */
export class InstanceQueries {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  /** The ID that comes `count` places after this one, if there are so many. */
  async idAfter(id: string, count: number): Promise<string | undefined> {
    const query = this.#db.selectFrom('instances').select('id').where('id', '>', id).orderBy('id');
    return (
      await query
        .limit(1)
        .offset(count - 1)
        .executeTakeFirst()
    )?.id;
  }

  matching({ after, through, search, state }: InstanceFilter, limit: number): Promise<ListedInstance[]> {
    let query = this.#db
      .selectFrom('instances')
      .select(['id', 'state', 'revoked', 'type', 'specification'])
      .where('id', '>', after);
    if (through !== undefined) query = query.where('id', '<=', through);
    if (search !== undefined)
      query = query.where(sql<boolean>`lower(id) like ${patternFor(search)} escape '!'`);
    if (state !== undefined) query = query.where('revoked', '=', state === 'Revoked' ? 1 : 0);
    if (state !== undefined && state !== 'Revoked') query = query.where('state', '=', state);
    return query.orderBy('id').limit(limit).execute();
  }

  /** Those that end last, which is the order of the index. */
  credentialsOf(instanceId: string, limit: number): Promise<CredentialRow[]> {
    return this.#db
      .selectFrom('credentials')
      .selectAll()
      .where('instance_id', '=', instanceId)
      .orderBy('not_after', 'desc')
      .limit(limit)
      .execute();
  }
}

/** Both databases lower the case of ASCII letters alone. */
function patternFor(part: string): string {
  return `%${part.replace(/[A-Z]/g, (letter) => letter.toLowerCase()).replace(/[!%_]/g, '!$&')}%`;
}
