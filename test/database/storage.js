import { randomBytes, randomInt } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openDatabase } from '../../src/authority/location.js';
import { sql } from '../../src/database/kysely.js';
import { appliedMigrations, hasTables, MIGRATIONS, migrate } from '../../src/database/migrate.js';
import { Queries } from '../../src/database/queries.js';
import { LATEST_TIME } from '../../src/encoding/time.js';
import { refuses } from '../support/authority.js';

const instance = (id, more) => ({
  id,
  state: 'Created',
  revoked: 0,
  type: null,
  specification: null,
  cii: null,
  may_run: 0,
  issuer_scope: null,
  instance_credential_id: null,
  lifecycle_credential_id: null,
  ...more,
});
const credential = (id, more) => ({
  id,
  type: 'ProcessLifecycleCredential',
  instance_id: 'a',
  anchor_id: 'anchor',
  not_before: 0,
  not_after: 100,
  lifetime: null,
  json: '{}',
  withdrawal: null,
  withdrawal_number: null,
  ...more,
});
const addColumn = (db) => db.schema.alterTable('spent').addColumn('later', 'integer').execute();

/** What both databases must do alike. `newLocation` gives a place that is empty. */
export function describeStorage(newLocation) {
  async function open({ migrated = true } = {}) {
    const db = await openDatabase(await newLocation(), 'create');
    onTestFinished(() => db.destroy());
    if (migrated) await migrate(db);
    const write = (work) => db.transaction().execute((trx) => work(new Queries(trx)));
    return { db, write, spent: () => db.selectFrom('spent').selectAll().execute() };
  }

  describe('migrations', () => {
    test('a later one is applied once, to the rows that exist, and an earlier release then refuses', async () => {
      const { db, write, spent } = await open();
      await write((queries) => queries.spend('kept', 1));
      const later = [...MIGRATIONS, addColumn];
      for (let start = 0; start < 2; start++) await migrate(db, later);
      expect(await appliedMigrations(db, later)).toBe(later.length);
      expect(await spent()).toEqual([{ hash: 'kept', expires_at: 1, later: null }]);
      await refuses(migrate(db), 'UnusableDataFolder', 'newer release');
    });

    test('one that fails leaves nothing of itself', async () => {
      const { db } = await open({ migrated: false });
      await sql`create table audit (other text)`.execute(db);
      await expect(migrate(db)).rejects.toThrow('already exists');
      expect(await hasTables(db)).toBe(false);
      await sql`drop table audit`.execute(db);
      await migrate(db);
      expect(await hasTables(db)).toBe(true);
    });
  });

  describe('transactions', () => {
    test('undoOnError undoes the work that failed, and no other', async () => {
      const { write, spent } = await open();
      await write(async (queries) => {
        await queries.undoOnError(() => queries.spend('kept', 1));
        const failing = () => queries.spend('undone', 1).then(() => Promise.reject(new Error('refused')));
        await expect(queries.undoOnError(failing)).rejects.toThrow('refused');
      });
      expect(await spent()).toEqual([{ hash: 'kept', expires_at: 1 }]);
    });

    test('a statement that fails takes all with it, even if a later decision is undone', async () => {
      const { write, spent } = await open();
      const attempt = write(async (queries) => {
        await queries.spend('lost', 1);
        await queries.undoOnError(() => queries.insert('credentials', [credential('a'), credential('a')]));
        await queries.undoOnError(() => Promise.reject(new Error('refused'))).catch(() => {});
      });
      await expect(attempt).rejects.toThrow(/unique/i);
      expect(await spent()).toEqual([]);
      expect(await write((queries) => queries.spend('lost', 1))).toBe(true);
    });

    test('a thing is spent once, and a token deleted once', async () => {
      const { write } = await open();
      await write(async (queries) => {
        await queries.insert('tokens', [{ hash: 'h', id: 'i', kind: 'join', terms: '{}', expires_at: 1 }]);
        expect([await queries.spend('x', 1), await queries.spend('x', 2)]).toEqual([true, false]);
        expect([await queries.deleteToken('i'), await queries.deleteToken('i')]).toEqual([true, false]);
      });
    });

    test('withdrawals are numbered upwards, and a revocation is not softened', async () => {
      const { db, write } = await open();
      await write(async (queries) => {
        await queries.saveAuditHead(0, '');
        await queries.insert('credentials', [
          credential('1'),
          credential('2'),
          credential('3', { not_after: 9 }),
        ]);
      });
      const withdraw = (filter, withdrawal, number) =>
        write(async (queries) => {
          const ids = await queries.withdraw(filter, withdrawal, number, 10);
          await queries.numberWithdrawals(0, number);
          return ids;
        });
      expect(await withdraw({ id: '2' }, 'Revoked', 1)).toEqual(['2']);
      // As after a restore, where the numbers go on from those of another database.
      expect(await withdraw({ instance_id: 'a' }, 'Superseded', 2 ** 40)).toEqual(['1']);
      const queries = new Queries(db);
      expect((await queries.withdrawnAfter(0, 10)).map(({ id }) => id)).toEqual(['2', '1']);
      expect(await queries.writers()).toEqual([{ number: 0, audit_head: '', revocation_number: 2 ** 40 }]);
    });
  });

  describe('values', () => {
    const texts = [
      'a',
      'A',
      'a ',
      'a\0',
      'a\0b',
      'a\x01',
      'a\x01\x01',
      'a\x01\x02',
      'B',
      '_',
      '%',
      "'",
      '\\',
      'é',
      'e\u0301',
      '\uffff',
      '😀',
    ];

    test('texts stay apart, come back as they were, and sort by code point', async () => {
      const { write } = await open();
      const rows = texts.map((id) => ({ kind: 'policy', id, json: id, sealed_secret: null }));
      await write(async (queries) => {
        await queries.insert('documents', rows);
        for (const row of rows) expect(await queries.document('policy', row.id)).toEqual(row);
        expect(await queries.document('policy', 'b')).toBeUndefined();
        const inOrder = rows.toSorted((a, b) => Buffer.compare(Buffer.from(a.id), Buffer.from(b.id)));
        expect(await queries.documents('policy')).toEqual(inOrder);
      });
    });

    test('a look-up by text that no ID can be finds nothing, and spoils nothing', async () => {
      const { write } = await open();
      await write(async (queries) => {
        await queries.saveInstance(instance('a'));
        for (const id of ['a\0', 'a\ud800', '', randomBytes(100_000).toString('hex')])
          expect(await queries.instance(id)).toBeUndefined();
        expect(await queries.instance('a')).toEqual(instance('a'));
      });
    });

    test('the longest ID fits every index, and times and numbers every column', async () => {
      const { write } = await open();
      // Four bytes each, and too random to be compressed.
      const id = String.fromCodePoint(...Array.from({ length: 512 }, () => randomInt(0x10000, 0x10fffe)));
      const row = credential(id, { instance_id: id, not_before: -1, not_after: LATEST_TIME });
      const part = { owner: `owner ${id}`, version: crypto.randomUUID(), part: 0, sealed: randomBytes(300) };
      const record = { chain: 0, sequence: Number.MAX_SAFE_INTEGER, record: '' };
      await write(async (queries) => {
        await queries.saveInstance(instance(id));
        await queries.insert('credentials', [row]);
        await queries.insert('documents', [{ kind: 'enrolment-rule', id, json: '', sealed_secret: null }]);
        await queries.insert('audit', [record]);
        await queries.storage.insertPart(part);
        expect(await queries.credential(id)).toEqual(row);
        expect(await queries.auditAfter(0, 2 ** 32, 1)).toEqual([record]);
        expect(await queries.storage.part(part.owner, part.version, 0)).toEqual(part);
      });
    });
  });
}
