import { type CompiledQuery, type Kysely, PostgresIntrospector } from './kysely.js';

/** The channel on which a commit tells the other replicas that the list or the anchors have changed. */
export const NEWS = 'ptf_revocations';

/** PostgreSQL's advisory locks, each a pair of numbers. The first spells "ptf" and a digit. */
export const LOCKS = { alone: '1886676529, 0', numbering: '1886676529, 1', writers: '1886676530' } as const;

export function isPostgres(db: Pick<Kysely<unknown>, 'introspection'>): boolean {
  return db.introspection instanceof PostgresIntrospector;
}

export interface Statement extends CompiledQuery {
  readonly unawaited?: true;
}

/**
 * Marks a statement of a transaction whose result nobody needs. On PostgreSQL it then costs no round trip;
 * if it fails, the next statement that is awaited throws, and the transaction does not commit.
 */
export function unawaited({ sql, parameters, query, queryId }: CompiledQuery): Statement {
  return { sql, parameters, query, queryId, unawaited: true };
}
