// Every value of kysely comes through here. It is some 260 files, which Node loads much faster as CommonJS.
import { createRequire } from 'node:module';
import type * as types from 'kysely';

export type CompiledQuery<Row = unknown> = types.CompiledQuery<Row>;
export type Kysely<Tables> = types.Kysely<Tables>;

const kysely: typeof types = createRequire(import.meta.url)('kysely');

export const {
  CompiledQuery,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  SqliteDialect,
  SqliteDriver,
  sql,
} = kysely;
