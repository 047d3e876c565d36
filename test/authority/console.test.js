import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/encoding/time.js';
import { ADMIN, foreignAnchor, idOf, openAuthority, refuses, sql } from '../support/authority.js';
import { auditRecords, tempFolder } from '../support/index.js';

const all = async (lines) => {
  const values = [];
  for await (const value of lines) values.push(value);
  return values;
};

describe('a sign-in link', () => {
  async function withLink(options) {
    const opened = await openAuthority(options);
    const { tokens } = opened.authority;
    const link = await tokens.createLink('alice', ADMIN);
    return { ...opened, tokens, link, signIn: () => tokens.signIn({ secret: link.token }) };
  }

  test('gives one session, even if it is raced, and no secret is kept', async () => {
    const data = tempFolder();
    const { authority, link, signIn } = await withLink({ data });
    const outcomes = await Promise.allSettled([signIn(), signIn(), signIn()]);
    expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual([
      'Unauthorized',
      'Unauthorized',
      undefined,
    ]);
    const session = outcomes.find(({ value }) => value).value;
    const records = await auditRecords(authority);
    expect(
      records.find(({ Operation, Status }) => Operation === 'SignIn' && Status === 'Success'),
    ).toMatchObject({
      Actor: `sign-in-link ${link.tokenId}`,
      Target: 'alice',
      Details: { tokenId: session.tokenId },
    });
    const kept = JSON.stringify([records, sql(data, 'select * from tokens')]);
    expect([link.token, session.token, session.tokenId].map((text) => kept.includes(text))).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('lasts ten minutes, and its session eight hours', async () => {
    const { tokens, clock, signIn } = await withLink();
    const late = await tokens.createLink('bob', ADMIN);
    clock.advance(10 * MINUTE);
    const { token } = await signIn();
    clock.advance(1);
    await refuses(tokens.signIn({ secret: late.token }), 'Unauthorized');
    clock.advance(8 * HOUR - 1);
    expect(await tokens.find(token)).toMatchObject({ kind: 'console' });
    clock.advance(1);
    await refuses(tokens.find(token), 'Unauthorized');
  });

  test('no other token signs in or is signed out, and a guess leaves no record', async () => {
    const { authority, tokens, link, signIn } = await withLink();
    const api = await tokens.create({ name: 'ci', scopes: ['audit'] }, ADMIN);
    await refuses(tokens.signOut({ token: link.token }), 'Unauthorized');
    const { token } = await signIn();
    const before = await auditRecords(authority);
    for (const secret of [token, api.token, 'guess'])
      await refuses(tokens.signIn({ secret }), 'Unauthorized');
    await refuses(tokens.signOut({ token: api.token }), 'Unauthorized');
    expect(await auditRecords(authority)).toEqual(before);
    await tokens.signOut({ token });
    expect((await tokens.list()).tokens.map(({ kind }) => kind)).toEqual(['api']);
  });
});

describe('instances', () => {
  const idsOf = ({ instances }) => instances.map(({ instanceId }) => instanceId);

  test('are paged in the order of their bytes, and searched for text, never a pattern', async () => {
    const { authority, issue } = await openAuthority();
    const ids = ['100%', 'B!c', 'a_b', 'axb', "it's\\", 'É'];
    await Promise.all(ids.toReversed().map((id) => issue(id)));
    const first = await authority.instances.list({ limit: '3' });
    const second = await authority.instances.list({ limit: '3', after: first.next });
    expect([idsOf(first), idsOf(second), second.next]).toEqual([ids.slice(0, 3), ids.slice(3), undefined]);
    for (const [search, id] of Object.entries({
      '%': '100%',
      _: 'a_b',
      'b!C': 'B!c',
      "'s\\": "it's\\",
      É: 'É',
    }))
      expect(idsOf(await authority.instances.list({ search }))).toEqual([id]);
    for (const query of [{ search: '\0' }, { after: '\0' }, { state: 'running' }])
      await refuses(authority.instances.list(query), 'MalformedRequest');
  });

  test('one search looks at a bounded stretch, and misses nothing at its edge', async () => {
    const data = tempFolder();
    const { authority } = await openAuthority({ data });
    sql(
      data,
      `with recursive n(i) as (select 110001 union all select i + 1 from n where i < 120001)
        insert into instances (id, state, revoked, may_run) select 'm' || i, 'Created', 0, 0 from n`,
    );
    const first = await authority.instances.list({ search: 'm1200' });
    expect([idsOf(first), first.next]).toEqual([['m120000'], 'm120000']);
    const second = await authority.instances.list({ search: 'm1200', after: first.next });
    expect([idsOf(second), second.next]).toEqual([['m120001'], undefined]);
  });

  test('show their state and credentials, and a revoked one counts as that alone', async () => {
    const { authority, clock, enrol, issue } = await openAuthority();
    await Promise.all([enrol('a'), issue('b')]);
    clock.advance(MINUTE);
    const running = await issue('a', 'Running');
    await authority.revoke({ instanceId: 'b' }, ADMIN);
    const inState = async (state) => idsOf(await authority.instances.list({ state }));
    expect(await Promise.all(['Created', 'Running', 'Revoked'].map(inState))).toEqual([[], ['a'], ['b']]);
    const { instance, credentials } = await authority.instances.history('a');
    expect(instance).toEqual({ instanceId: 'a', state: 'Running', instanceType: 'AIMInstance' });
    expect(credentials[0].credentialId).toBe(idOf(running));
    expect(credentials.map(({ state, status }) => `${state} ${status}`).sort()).toEqual([
      'Created Superseded',
      'Running Good',
      'undefined Good',
    ]);
    await refuses(authority.instances.history('c'), 'NotFound');
  });
});

test('the timeline follows anchors through rotation, withdrawal and expiry', async () => {
  const { authority, clock, anchorIds } = await openAuthority();
  const statuses = async () => (await authority.anchors.timeline()).anchors.map(({ status }) => status);
  const [first] = await anchorIds();
  await authority.anchors.trust(foreignAnchor(clock()).json, {}, ADMIN);
  const { activatesAt } = await authority.anchors.rotate({}, ADMIN);
  expect((await authority.anchors.timeline()).anchors).toMatchObject([
    { status: 'Next', own: true, signsFrom: activatesAt },
    { status: 'Signing', anchorId: first },
    { status: 'Trusted', own: false },
  ]);
  clock.advance(2 * DAY);
  expect(await statuses()).toEqual(['Signing', 'Trusted', 'Expired']);
  await authority.anchors.distrust(first, ADMIN);
  expect(await statuses()).toEqual(['Signing', 'Withdrawn', 'Expired']);
});

describe('the audit log', () => {
  test('is paged from the newest, and searched in its values but not in their names', async () => {
    const { authority, issue } = await openAuthority();
    for (const id of ['one "X"', 'two', 'three "x"', 'four']) await issue(id);
    await refuses(issue('two', 'Destroyed'), 'ForbiddenTransition');
    async function targets(query) {
      const { records, next } = await authority.audit.query({ order: 'newest', limit: '1', ...query });
      return [
        ...records.map(({ Target }) => Target),
        ...(next ? await targets({ ...query, after: next }) : []),
      ];
    }
    expect(await targets({})).toEqual((await auditRecords(authority)).map(({ Target }) => Target).reverse());
    expect(await targets({ search: '"x"' })).toEqual(['three "x"', 'one "X"']);
    expect(await targets({ search: 'forbidden' })).toEqual(['two']);
    expect(await targets({ search: 'Previous' })).toEqual([]);
  });

  test('is checked in steps, between which decisions are made, and an altered record is named', async () => {
    const data = tempFolder();
    const { authority, issue } = await openAuthority({ data });
    const act = { actor: 'a', operation: 'Note', target: 'before' };
    await Promise.all(Array.from({ length: 1100 }, () => authority.record(act)));
    const total = (await auditRecords(authority)).length;
    const check = authority.audit.check();
    expect((await check.next()).value).toEqual({ status: 'Checking', checked: 1000, total });
    await issue('meanwhile');
    expect(await all(check)).toEqual([{ status: 'Intact', checked: total, total }]);
    sql(data, "update audit set record = replace(record, 'before', 'after') where sequence = 7");
    expect(await all(authority.audit.check())).toMatchObject([
      { status: 'Broken', detail: expect.stringContaining('record 7 was altered') },
    ]);
  });
});
