import { describe, expect, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { DAY } from '../../src/encoding/time.js';
import { readBundle } from '../../src/objects/anchor.js';
import { TraceChecker } from '../../src/verify/trace.js';
import {
  ADMIN,
  countRows,
  foreignAnchor,
  idOf,
  newInstance,
  openAuthority,
  refuses,
  sql,
  tables,
} from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { startService } from '../support/service.js';

async function onDisk(options) {
  const data = tempFolder();
  return { data, ...(await openAuthority({ data, ...options })) };
}
const headOf = (data) => sql(data, 'select audit_head from writers')[0].audit_head;
const setHead = (data, head) => sql(data, 'update writers set audit_head = ?', head);

describe('records', () => {
  test('every decision, granted or refused, is on disk when its caller hears of it', async () => {
    const { data, authority, clock, issue, enrol, rotateNow } = await onDisk();
    const credentialId = idOf(await issue('first'));
    const foreign = foreignAnchor(clock());
    for (const [decide, Operation, more] of [
      [() => enrol('a'), 'Enrol', { Target: 'a' }],
      [() => issue('a', 'Running'), 'IssueCredential', { Details: { state: 'Running' } }],
      [
        () => issue('a').catch(() => {}),
        'IssueCredential',
        { Status: 'Failure', Reason: expect.stringMatching(/^ForbiddenTransition: /) },
      ],
      [() => authority.revoke({ credentialId }, ADMIN), 'RevokeCredential', { Target: credentialId }],
      [() => authority.revoke({ instanceId: 'a' }, ADMIN), 'RevokeInstance', { Details: { revoked: 3 } }],
      [
        () => authority.tokens.createJoinToken({ idPattern: '*', instanceType: 'AIMInstance' }, ADMIN),
        'CreateJoinToken',
      ],
      [
        () => authority.anchors.trust(foreign.json, { scope: ['x*'] }, ADMIN),
        'TrustAnchor',
        { Details: { scope: '["x*"]' } },
      ],
      [() => authority.anchors.distrust('foreign', ADMIN), 'DistrustAnchor'],
      [rotateNow, 'RotateAnchor'],
    ]) {
      const Sequence = countRows(data, 'audit') + 1;
      await decide();
      const records = [];
      await verifyAuditLog(data, { each: (record) => records.push(record) });
      expect(records.at(-1)).toMatchObject({
        Sequence,
        Actor: 'administrator',
        Operation,
        Status: 'Success',
        ...more,
      });
    }
  });

  test('a decision whose record cannot be written is not made', async () => {
    const { data, issue } = await onDisk();
    sql(data, "create trigger jam before insert on audit begin select raise(abort, 'jammed'); end");
    const before = tables(data);
    await refuses(issue('a'), 'Unavailable', 'nothing was changed');
    expect(tables(data)).toEqual(before);
    sql(data, 'drop trigger jam');
    await issue('a');
    expect((await verifyAuditLog(data))[0].Last.Sequence).toBe(2);
  });

  test('concurrent writes share a commit, and a refusal among them spoils no other', async () => {
    const { data, issue } = await onDisk();
    sql(data, 'create table commits (head text)');
    sql(
      data,
      'create trigger counting after update on writers begin insert into commits values (new.audit_head); end',
    );
    await Promise.allSettled(
      Array.from({ length: 100 }, (_, index) => issue(`i${index}`, index % 10 ? 'Created' : 'Running')),
    );
    expect(['commits', 'credentials', 'audit'].map((table) => countRows(data, table))).toEqual([1, 90, 101]);
  });

  test('closing finishes the writes that wait, and refuses later ones', async () => {
    const { data, authority, issue } = await onDisk();
    await Promise.all([issue('a'), authority.close()]);
    await refuses(issue('b'), 'Unavailable');
    expect(countRows(data, 'credentials')).toBe(1);
  });

  test('callers who proved nothing are only counted', async () => {
    const { data, authority, ask, lastRecord } = await onDisk();
    const stranger = newInstance('stranger');
    for (let attempt = 0; attempt < 20; attempt++) await ask(stranger, 'EstablishTrust', 'x');
    expect([countRows(data, 'audit'), countRows(data, 'spent')]).toEqual([1, 0]);
    await authority.prune();
    await authority.prune();
    expect(await lastRecord()).toMatchObject({
      Sequence: 2,
      Operation: 'CountRefusals',
      Details: { UnknownSigner: 20 },
    });
  });

  test('a caller does not choose the size of a record', async () => {
    const { enrol, ask, lastRecord } = await openAuthority();
    await ask(await enrol('a'), '😀'.repeat(50_000), `x${'😀'.repeat(50_000)}`);
    expect(JSON.stringify(await lastRecord()).length).toBeLessThan(4000);
  });
});

describe('the head', () => {
  test('a tampered one is not signed again', async () => {
    const { data, authority, issue } = await onDisk();
    await issue('a');
    const genuine = headOf(data);
    const forged = genuine.replace('"Sequence":2', '"Sequence":1');
    setHead(data, forged);
    for (const attempt of [() => issue('b'), () => authority.prune(), () => authority.checkReady()])
      await refuses(attempt(), 'BrokenAuditChain', 'the signed head was altered');
    expect([headOf(data), countRows(data, 'credentials')]).toEqual([forged, 1]);
    setHead(data, genuine);
    await expect(issue('b')).resolves.toBeDefined();
  });

  test('a running authority does not go back to an earlier one', async () => {
    const { data, issue } = await onDisk();
    const earlier = headOf(data);
    await issue('a');
    sql(data, 'delete from audit where sequence > 1');
    setHead(data, earlier);
    await refuses(issue('b'), 'BrokenAuditChain', 'gone back from record 2 to 1');
  });

  test('one by a distrusted anchor vouches for nothing', async () => {
    const { data, authority, rotateNow, anchorIds } = await onDisk();
    const [earlier, [first]] = [headOf(data), await anchorIds()];
    await rotateNow();
    await authority.anchors.distrust(first, ADMIN);
    await authority.close();
    sql(data, 'delete from audit where sequence > 1');
    setHead(data, earlier);
    await refuses(verifyAuditLog(data), 'BrokenAuditChain', 'not a trusted anchor');
    await refuses((await openAuthority({ data })).issue('a'), 'BrokenAuditChain', 'not a trusted anchor');
  });

  test('a saved anchor vouches for that of its successors, and of nobody else', async () => {
    const [ours, theirs] = [await onDisk(), await onDisk()];
    const { anchors } = readBundle(await ours.authority.anchors.list());
    await ours.rotateNow();
    const { anchor } = await ours.rotateNow();
    expect((await verifyAuditLog(ours.data, { anchors }))[0].KeyID).toBe(anchor.AnchorID);
    await refuses(verifyAuditLog(theirs.data, { anchors }), 'BrokenAuditChain', 'not a trusted anchor');
  });
});

describe('pruning', () => {
  test('old records go, in batches, and the chain still verifies', async () => {
    const { data, authority, clock, issue } = await onDisk({ auditRetentionMs: DAY });
    await Promise.all(Array.from({ length: 1100 }, (_, index) => issue(`i${index}`)));
    clock.advance(8 * DAY);
    await Promise.all([issue('recent'), issue('recent')]);
    await authority.prune();
    expect([countRows(data, 'audit'), countRows(data, 'credentials')]).toEqual([2, 2]);
    await issue('recent');
    expect((await verifyAuditLog(data))[0]).toMatchObject({
      Pruned: { Sequence: 1101 },
      Last: { Sequence: 1104 },
    });
    sql(data, 'delete from audit where sequence = 1102');
    await refuses(verifyAuditLog(data), 'BrokenAuditChain', 'record 1102 is missing');
  });

  test.each([
    ['altered', "update audit set record = replace(record, 'administrator', 'nobody') where sequence = 2"],
    ['removed', 'delete from audit where sequence = 2'],
  ])('it does not hide that an old record was %s', async (_title, damage) => {
    const { data, authority, clock, issue } = await onDisk({ auditRetentionMs: DAY });
    await Promise.all([issue('a'), issue('b')]);
    sql(data, damage);
    clock.advance(2 * DAY);
    await issue('c');
    await authority.prune();
    await refuses(verifyAuditLog(data), 'BrokenAuditChain', 'record 2');
  });

  test('whatever has expired goes, but an ended ID stays taken', async () => {
    const { data, authority, clock, enrol, issue, ask, rotateNow } = await onDisk({
      firstAnchor: { lifetime: 'P1D' },
    });
    await ask(await enrol('a'), 'UpdateLifecycleState', 'a#Terminated');
    await authority.tokens.createJoinToken({ idPattern: '*', instanceType: 'AIMInstance' }, ADMIN);
    await rotateNow();
    const counts = () =>
      authority
        .prune()
        .then(() => ['spent', 'tokens', 'credentials', 'anchors'].map((table) => countRows(data, table)));
    expect(await counts()).toEqual([1, 1, 3, 2]);
    clock.advance(9 * DAY);
    expect(await counts()).toEqual([0, 0, 0, 1]);
    expect(tables(data).instances).toMatchObject([{ id: 'a', cii: null }]);
    await refuses(enrol('a'), 'ForbiddenTransition');
    await refuses(issue('a'), 'ForbiddenTransition');
    expect((await verifyAuditLog(data))[0].Pruned.Sequence).toBe(0);
  });

  test('a service that stops leaves a backlog for its next start', async () => {
    const { data, authority, clock } = await onDisk();
    const numbers = 'with recursive n(i) as (select 1 union all select i + 1 from n where i < 3000)';
    sql(data, `${numbers} insert into spent select cast(i as text), 0 from n`);
    await (await startService({ data, clock, sandbox: 'insecure-none' })).close();
    expect(countRows(data, 'spent')).toBeGreaterThan(0);
    await authority.prune();
    expect(countRows(data, 'spent')).toBe(0);
  });

  test('an export is whole although records are pruned and added under it', async () => {
    const { authority, clock, issue } = await onDisk({ auditRetentionMs: DAY });
    await issue('old');
    clock.advance(2 * DAY);
    await issue('recent');
    const trace = await authority.audit.trace();
    await Promise.all([authority.prune(), issue('later')]);
    const checker = new TraceChecker(readBundle(await authority.anchors.list()).anchors);
    for await (const record of trace) checker.add(() => record);
    expect(checker).toMatchObject({ complete: true, records: 2 });
  });

  test('a reader that pruning overtakes is told to try again, not that the chain is broken', async () => {
    const { authority, clock, issue } = await onDisk({ auditRetentionMs: DAY });
    const trace = await authority.audit.trace();
    await issue('old');
    clock.advance(2 * DAY);
    await issue('recent');
    await authority.prune();
    await refuses(trace.next(), 'Unavailable', 'pruned');
  });

  test('a retention of zero is refused', async () => {
    await refuses(openAuthority({ auditRetentionMs: 0 }), 'InvalidSetting');
  });
});
