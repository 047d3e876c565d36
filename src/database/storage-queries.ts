import type { Database, StorageIndexRow, StoragePartRow } from './tables.js';

/** The queries of Secure Storage, inside one transaction. */
export class StorageQueries {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  index(owner: string): Promise<StorageIndexRow | undefined> {
    return this.#db.selectFrom('storage_indexes').selectAll().where('owner', '=', owner).executeTakeFirst();
  }

  async saveIndex(row: StorageIndexRow): Promise<void> {
    await this.#db
      .insertInto('storage_indexes')
      .values(row)
      .onConflict((conflict) => conflict.column('owner').doUpdateSet(row))
      .execute();
  }

  async hasParts(owner: string): Promise<boolean> {
    const query = this.#db.selectFrom('storage_parts').select('part').where('owner', '=', owner).limit(1);
    return (await query.executeTakeFirst()) !== undefined;
  }

  part(owner: string, version: string, part: number): Promise<StoragePartRow | undefined> {
    return this.#db
      .selectFrom('storage_parts')
      .selectAll()
      .where((row) => row.and({ owner, version, part }))
      .executeTakeFirst();
  }

  async insertPart(row: StoragePartRow): Promise<void> {
    await this.#db.insertInto('storage_parts').values(row).execute();
  }

  async deleteParts(owner: string, version: string): Promise<void> {
    await this.#db
      .deleteFrom('storage_parts')
      .where((row) => row.and({ owner, version }))
      .execute();
  }
}
