import { type Kysely, sql } from './kysely.js';
import type { Database, Tables } from './tables.js';

export type Row = Record<string, string | number | null | Uint8Array>;

export interface TableRow {
  readonly table: string;
  readonly row: Row;
}

/** A backup may be of an earlier format, whose tables have other columns. */
type AnyDatabase = Kysely<Record<string, Row>>;

/** The primary keys. A table that is missing here does not compile, so no backup can leave one out. */
const KEYS: { readonly [Table in Exclude<keyof Tables, 'migrations'>]: readonly (keyof Tables[Table])[] } = {
  authority: ['name'],
  writers: ['number'],
  anchors: ['id'],
  instances: ['id'],
  credentials: ['id'],
  evidence: ['instance_id'],
  tokens: ['hash'],
  documents: ['kind', 'id'],
  storage_indexes: ['owner'],
  storage_parts: ['owner', 'version', 'part'],
  spent: ['hash'],
  audit: ['chain', 'sequence'],
};

const ROWS_AT_ONCE = 100;
/** Their rows have megabytes. */
const ONE_AT_A_TIME: readonly string[] = ['storage_indexes', 'storage_parts'];

/** Every row, a page at a time. They are consistent if `trx` is a transaction that reads. */
export async function* dumpRows(trx: Database): AsyncGenerator<TableRow> {
  const existing = (await trx.introspection.getTables()).map(({ name }) => name);
  for (const [table, key] of Object.entries(KEYS)) {
    if (!existing.includes(table)) continue;
    for await (const row of rowsOf(trx as unknown as AnyDatabase, table, key)) yield { table, row };
  }
}

export async function insertRows(trx: Database, table: string, rows: readonly Row[]): Promise<void> {
  for (let start = 0; start < rows.length; start += ROWS_AT_ONCE) {
    const some = rows.slice(start, start + ROWS_AT_ONCE);
    await (trx as unknown as AnyDatabase).insertInto(table).values(some).execute();
  }
}

async function* rowsOf(db: AnyDatabase, table: string, key: readonly string[]): AsyncGenerator<Row> {
  const columns = sql.join(key.map((column) => sql.ref(column)));
  const all = db
    .selectFrom(table)
    .selectAll()
    .orderBy(columns)
    .limit(ONE_AT_A_TIME.includes(table) ? 1 : ROWS_AT_ONCE);
  for (let page = all; ; ) {
    const rows = await page.execute();
    const last = rows.at(-1);
    if (!last) return;
    yield* rows;
    page = all.where(sql<boolean>`(${columns}) > (${sql.join(key.map((column) => last[column]))})`);
  }
}
