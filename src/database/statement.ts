import { BoundedCache } from '../cache.js';
import { CompiledQuery } from './kysely.js';

const { query, queryId } = CompiledQuery.raw('');
const insertions = new BoundedCache<string>(64);

/**
 * A statement that every request runs, written by hand: kysely takes longer to build one than SQLite to run it.
 * The text holds nothing but words of ours. The values stand in it as $1, $2 and so on, each once and in order.
 */
export function statement<Row>(sql: string, parameters: readonly unknown[]): CompiledQuery<Row> {
  return { sql, parameters, query, queryId };
}

/** Inserts rows that all have the same columns. With `key`, a row replaces the one that has the same value there. */
export function insertion(table: string, rows: readonly object[], key?: string): CompiledQuery {
  const columns = Object.keys(rows[0] ?? {});
  const values: unknown[] = [];
  for (const row of rows) for (const column of columns) values.push(row[column as keyof object]);
  const sql = insertions.get(`${table} ${rows.length} ${key} ${columns}`, () => {
    let number = 0;
    const tuples = rows.map(() => `(${columns.map(() => `$${++number}`)})`);
    const changes = columns.filter((name) => name !== key).map((name) => `${name} = excluded.${name}`);
    const onConflict = key ? ` on conflict (${key}) do update set ${changes}` : '';
    return `insert into ${table} (${columns}) values ${tuples}${onConflict}`;
  });
  return statement(sql, values);
}
