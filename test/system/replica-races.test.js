import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { DAY, HOUR, SECOND } from '../../src/encoding/time.js';
import { readBundle } from '../../src/objects/anchor.js';
import { TraceChecker } from '../../src/verify/trace.js';
import { ADMIN, foreignAnchor, idOf, newInstance, refuses } from '../support/authority.js';
import { auditRecords, manualClock } from '../support/index.js';
import { PASSPHRASE, query, usePostgres } from '../support/postgres.js';
import { quickArgon2 } from '../support/quick-argon2.js';
import { openReplicas, outcomes } from '../support/replicas.js';
import { eventually, range } from '../support/workflows.js';

quickArgon2(PASSPHRASE, 'new');
const postgres = usePostgres();
const ROUNDS = range(8);

/** A transaction of the test's own, which holds its locks until `release`. */
async function holding(database, statement) {
  const client = new pg.Client(database);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`begin; ${statement}`);
  return { release: () => client.query('commit') };
}

const waitingWriters = (database, count) =>
  eventually(async () => {
    const waiting =
      "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
    expect(await query(database, waiting)).toHaveLength(count);
  });

describe('races', () => {
  test('of changes from one state, one is made; an ended instance keeps no good PLC', async () => {
    const { replicas } = await openReplicas(postgres);
    const [a, b, c] = replicas;
    for (const id of ROUNDS.map(String)) {
      await a.issue(id);
      expect(await outcomes(replicas.map(({ issue }) => issue(id, 'Running', { from: 'Created' })))).toEqual([
        'ForbiddenTransition',
        'ForbiddenTransition',
        'done',
      ]);
      const end = id % 2 ? b.issue(id, 'Terminated') : b.authority.revoke({ instanceId: id }, ADMIN);
      const renewals = await Promise.allSettled([a.issue(id, 'Running'), c.issue(id, 'Running')]);
      await end;
      for (const { value, reason } of renewals)
        expect(reason?.code ?? (await c.judge(value))).toMatch(/^(Forbidden|Superseded|Revoked)/);
      await refuses(c.issue(id, 'Running'), id % 2 ? 'ForbiddenTransition' : 'RevokedInstance');
    }
  });

  test('a new ID goes to one key; a join token, a challenge and a MessageID are used once', async () => {
    const { replicas } = await openReplicas(postgres);
    const [a] = replicas;
    const onEach = (attempt) => outcomes(replicas.map(attempt));
    for (const round of ROUNDS) {
      expect(await onEach(({ enrol }) => enrol(`id ${round}`))).toEqual([
        'IdentifierTaken',
        'IdentifierTaken',
        'done',
      ]);

      const terms = { idPattern: '*', instanceType: 'AIMInstance' };
      const { token } = await a.authority.tokens.createJoinToken(terms, ADMIN);
      const bodies = await Promise.all(
        range(3).map((index) => a.proven(newInstance(`join ${round}/${index}`))),
      );
      expect(await onEach(({ authority }, index) => authority.join(token, bodies[index]))).toEqual([
        'Unauthorized',
        'Unauthorized',
        'done',
      ]);

      const self = newInstance(`proof ${round}`);
      const body = await a.proven(self);
      expect(await onEach(({ authority }) => authority.enrol(body, ADMIN))).toEqual([
        'InvalidChallenge',
        'InvalidChallenge',
        'done',
      ]);

      // It writes to no instance, so only the MessageID stands between the copies.
      const message = a.request(self, 'VerifyCredential', self.id);
      const answers = await Promise.all(replicas.map(({ send }) => send(message)));
      expect(answers.map(({ code }) => code).sort()).toEqual([
        'ReplayedMessage',
        'ReplayedMessage',
        'Success',
      ]);
    }
  });

  test('a rotation that falls due, or is asked for everywhere, happens once', async () => {
    const { replicas, clock } = await openReplicas(postgres, 3, { firstAnchor: { lifetime: 'P3D' } });
    clock.advance(2 * DAY);
    await Promise.all(replicas.map(({ authority }) => authority.keepUp()));
    expect(await replicas[0].anchorIds()).toHaveLength(2);
    clock.advance(HOUR);
    expect(await outcomes(replicas.map(({ authority }) => authority.anchors.rotate({}, ADMIN)))).toEqual([
      'AnchorInUse',
      'AnchorInUse',
      'done',
    ]);
    clock.advance(HOUR);
    const issued = await Promise.all(replicas.map(({ issue }, index) => issue(`${index}`)));
    const [active, ...earlier] = await replicas[0].anchorIds();
    expect([earlier.length, issued.map(({ Issuer }) => Issuer.KeyID)]).toEqual([2, Array(3).fill(active)]);
  });

  test('nothing that a revoked anchor signs at that moment escapes the list', async () => {
    const { replicas, database } = await openReplicas(postgres);
    const [a, b, c] = replicas;
    const [anchorId] = await a.anchorIds();
    // Two writers have read the anchor, and are held up before they store what they sign with it.
    const held = await holding(database, 'lock table credentials in share mode');
    const issuing = [b.issue('b'), c.issue('c')];
    await waitingWriters(database, 2);
    const revoking = a.authority.revoke({ anchorId }, ADMIN);
    await waitingWriters(database, 3);
    await held.release();
    const [{ revoked }, ...issued] = await Promise.all([revoking, ...issuing]);
    for (const credential of issued)
      expect(revoked.includes(idOf(credential))).toBe(credential.Issuer.KeyID === anchorId);
    expect(await c.judge(await b.issue('later'))).toBe('valid');
    expect(await verifyAuditLog({ database })).toHaveLength(3);
  });

  test('batches that want the same rows in opposite orders all get through', async () => {
    const { replicas, database } = await openReplicas(postgres);
    const ids = range(40).map(String);
    const orders = [ids, ids.toReversed(), ids];
    await Promise.all(replicas.flatMap(({ issue }, index) => orders[index].map((id) => issue(id))));
    expect(await query(database, 'select count(*)::int from credentials')).toEqual([{ count: 123 }]);
    expect(await auditRecords(replicas[0].authority)).toHaveLength(124);
  });

  test("no write to an owner's storage is lost to another", async () => {
    const storages = (await openReplicas(postgres)).replicas.map(({ authority }) => authority.storage);
    for (const round of ROUNDS)
      await Promise.all(
        storages.map((storage, index) => storage.put('o', `${round}/${index}`, Buffer.of(index))),
      );
    expect(await storages[0].list('o')).toHaveLength(3 * ROUNDS.length);
    expect(await storages[0].get('o', '0/2')).toEqual(Buffer.of(2));
    expect(
      await outcomes(storages.map((storage) => storage.put('new', 'x', Buffer.of(1), { writeOnce: true }))),
    ).toEqual(['NotAuthorised', 'NotAuthorised', 'done']);
  });

  test('list numbers appear in order, so a subscriber misses no withdrawal', async () => {
    const { replicas } = await openReplicas(postgres);
    const updates = [];
    await replicas[0].authority.revocations.subscribe({
      update: ({ text }) => updates.push(JSON.parse(text)),
      fail() {},
    });
    const superseded = [];
    await Promise.all(
      replicas.map(async ({ issue }, index) => {
        for (const round of range(20)) {
          superseded.push(idOf(await issue(`${index}/${round}`)));
          await issue(`${index}/${round}`, 'Running');
        }
      }),
    );
    const heard = () => updates.flatMap(({ Entries }) => Entries.map(({ CredentialID }) => CredentialID));
    await eventually(() => expect(heard().sort()).toEqual(superseded.sort()));
    expect(updates.slice(1).map(({ After }) => After)).toEqual(
      updates.slice(0, -1).map((update) => update.Number),
    );
  });
});

describe('one authority', () => {
  test('what one replica changes holds on the next call to another, whatever that has cached', async () => {
    const { replicas, clock, join } = await openReplicas(postgres, 2);
    const [a, b] = replicas;
    const foreign = foreignAnchor(clock());
    expect(await b.judge(foreign.issue('x'))).toBe('UntrustedCredentialIssuer');
    await a.authority.anchors.trust(foreign.json, {}, ADMIN);
    expect(await b.judge(foreign.issue('x'))).toBe('valid');

    const { token, tokenId } = await a.authority.tokens.create({ name: 't', scopes: ['audit'] }, ADMIN);
    expect((await b.authority.tokens.find(token)).id).toBe(tokenId);
    await a.authority.tokens.revoke(tokenId, ADMIN);
    await refuses(b.authority.tokens.find(token), 'Unauthorized');

    const before = await b.authority.sharedSecret('test');
    expect([await a.authority.sharedSecret('test'), await a.authority.sharedSecret('other')]).toEqual([
      before,
      expect.not.stringContaining(before),
    ]);
    await refuses(a.authority.changePassphrase(undefined, ADMIN), 'InvalidSetting', 'key file');
    await a.authority.changePassphrase('new', ADMIN);
    await refuses(join(), 'WrongPassphrase');
    const c = await join({ passphrase: 'new' });
    expect(await c.judge(await b.issue('undisturbed'))).toBe('valid');
    expect(await c.authority.sharedSecret('test')).not.toBe(before);
  });

  test('a replica stops answering once a newer release has migrated the database', async () => {
    const { replicas, database } = await openReplicas(postgres, 1);
    await query(database, 'insert into migrations values (99)');
    for (const attempt of [() => replicas[0].issue('a'), () => replicas[0].authority.checkReady()])
      await refuses(attempt(), 'UnusableDataFolder', 'newer release');
  });

  test('replicas issue and change states while the commit of another is under way', async () => {
    const { replicas, database } = await openReplicas(postgres);
    // The last thing that writer 0 does waits for the test, with every lock that it has taken.
    await query(
      database,
      `create function hold() returns trigger language plpgsql set lock_timeout = 0 as
       $$ begin perform pg_advisory_xact_lock(1); return null; end $$`,
    );
    await query(
      database,
      `create constraint trigger hold after update on writers initially deferred
       for each row when (new.number = 0) execute function hold()`,
    );
    const held = await holding(database, 'select pg_advisory_xact_lock(1)');
    const slow = replicas[0].issue('slow');
    await waitingWriters(database, 1);
    await replicas[1].issue('quick');
    await replicas[2].issue('quick', 'Running');
    await waitingWriters(database, 1);
    await held.release();
    expect(await replicas[1].judge(await slow)).toBe('valid');
  });
});

describe('several audit chains', () => {
  /** Each replica in turn, a second apart. */
  async function written(options) {
    const opened = await openReplicas(postgres, 3, options);
    for (const index of range(9)) {
      opened.clock.advance(SECOND);
      await opened.replicas[(index * 2) % 3].issue(`i${index}`);
    }
    return { ...opened, audit: opened.replicas[1].authority.audit };
  }
  const TARGETS = range(9).map((index) => `i${index}`);

  test('are checked, searched and exported as one log, in order of time', async () => {
    const { database, audit, replicas } = await written();
    const seen = [];
    const heads = await verifyAuditLog({ database }, { each: ({ Target }) => seen.push(Target) });
    expect(heads.map(({ Chain, Chains, Last }) => [Chain, Chains, Last.Sequence])).toEqual([
      [0, 3, 5],
      [1, 3, 4],
      [2, 3, 4],
    ]);
    expect([seen.slice(4), await audit.head()]).toEqual([TARGETS, { heads }]);

    const found = [];
    for (let page = { next: '0' }; page.next !== undefined; found.push(...page.records))
      page = await audit.query({ target: 'i*', limit: '2', after: page.next });
    expect(found.map(({ Target }) => Target)).toEqual(TARGETS);
    const newestFirst = [];
    for (let page = {}; page.next !== undefined || !page.records; newestFirst.push(...page.records))
      page = await audit.query({ target: 'i*', search: 'I', order: 'newest', limit: '2', after: page.next });
    expect(newestFirst).toEqual(found.toReversed());

    const checker = new TraceChecker(readBundle(await replicas[0].authority.anchors.list()).anchors);
    for await (const record of await audit.trace()) checker.add(() => record);
    expect(checker).toMatchObject({ complete: true, records: 14 });
  });

  const drop = (chain) => [
    `delete from audit where chain = ${chain}`,
    `delete from writers where number = ${chain}`,
  ];
  test.each([
    [
      'audit chain 1 is broken: record 2 was altered',
      ["update audit set record = replace(record, 'i2', 'xx')"],
    ],
    ['audit chain 2 is broken: record 1 is missing', ['delete from audit where chain = 2']],
    ['audit chain 2 is broken: its head is missing', drop(2)],
    ['audit chain 1 is broken: its head is missing', drop(1)],
    ['the audit chain is broken: its head is missing', [0, 1, 2].flatMap(drop)],
    [
      'the head of chain 2 stands in its place',
      ['update writers set audit_head = (select audit_head from writers where number = 2) where number = 1'],
    ],
    [
      'audit chain 7 is broken: it has records',
      ['insert into audit select 7, sequence, record from audit where chain = 1'],
    ],
  ])('damage is found: %s', async (words, damage) => {
    const { database } = await written();
    for (const statement of damage) await query(database, statement);
    await refuses(verifyAuditLog({ database }), 'BrokenAuditChain', words);
  });

  test('a lost chain is not started afresh, and a saved head shows it even if the others are put back', async () => {
    const { database, replicas, join } = await openReplicas(postgres, 1);
    const [{ audit_head }] = await query(database, 'select audit_head from writers');
    const second = await join();
    await second.issue('hidden');
    const savedHeads = await verifyAuditLog({ database });
    for (const statement of drop(1)) await query(database, statement);
    for (const { issue, authority } of [replicas[0], second]) {
      await refuses(issue('a'), 'BrokenAuditChain', 'chain 1 is broken: its head is missing');
      await refuses(authority.checkReady(), 'BrokenAuditChain');
    }
    await query(database, 'update writers set audit_head = $1', audit_head);
    await refuses(second.issue('a'), 'BrokenAuditChain', 'chain 1 is broken');
    expect(await verifyAuditLog({ database })).toHaveLength(1);
    await refuses(
      verifyAuditLog({ database }, { savedHeads }),
      'BrokenAuditChain',
      'chain 1 is broken: it is gone',
    );
  });

  test('that of a replica which has left is pruned, follows the anchors, and goes to the next that comes', async () => {
    const { database, replicas, clock, join } = await written({
      auditRetentionMs: DAY,
      clock: manualClock(),
    });
    const [a, b, c] = replicas;
    await c.authority.close();
    const [first] = await a.anchorIds();
    const { anchor } = await a.authority.anchors.rotate({}, ADMIN);
    clock.advance(2 * DAY);
    await Promise.all([a.authority.prune(), b.authority.prune()]);
    const heads = await verifyAuditLog({ database }, { anchors: readBundle(anchor).anchors });
    expect(heads.map(({ Pruned, Last }) => Last.Sequence - Pruned.Sequence)).toEqual([1, 1, 1]);
    await a.authority.anchors.distrust(first, ADMIN);
    await (await join()).issue('next');
    expect((await verifyAuditLog({ database })).map(({ Last }) => Last.Sequence)).toEqual([7, 4, 5]);
  });
});
