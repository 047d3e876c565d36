import { expect, test, vi } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { DAY, HOUR } from '../../src/encoding/time.js';
import { TrustError } from '../../src/errors.js';
import { readBundle } from '../../src/objects/anchor.js';
import { TraceChecker } from '../../src/verify/trace.js';
import { AWKWARD_ID, countRows, openAuthority, sql } from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { startService } from '../support/service.js';
import { eventsOf } from './walk.js';

const issue = (call, instanceId, state = 'Created') =>
  call('POST', '/v1/credentials/lifecycle', { instanceId, state });

/** Records 2 to 5, an hour apart from 23:00 on. The third is a refusal. */
async function logged() {
  const service = await startService();
  for (const request of [['a/1'], [AWKWARD_ID], ['a/2', 'Running'], ['a/2']]) {
    service.clock.advance(HOUR);
    await issue(service.call, ...request);
  }
  return service;
}

test('the log is searched and paged', async () => {
  const { call } = await logged();
  const search = async (query) => (await call('GET', `/v1/audit?${new URLSearchParams(query)}`)).body;
  for (const [query, sequences, next] of [
    [{}, [1, 2, 3, 4, 5]],
    [{ actor: 'authority' }, [1]],
    [{ operation: 'Issue*', status: 'Failure' }, [4]],
    [{ target: AWKWARD_ID }, [3]],
    [{ target: 'a' }, []],
    [{ since: '2026-09-26T02:00:00+02:00', until: '2026-09-26T01:00:00Z' }, [3, 4]],
    [{ target: 'a/*', limit: 2 }, [2, 4], '4'],
    [{ target: 'a/*', limit: 2, after: 4 }, [5]],
    [{ limit: 5 }, [1, 2, 3, 4, 5]],
  ]) {
    const page = await search(query);
    expect([page.records.map(({ Sequence }) => Sequence), page.next], JSON.stringify(query)).toEqual([
      sequences,
      next,
    ]);
  }
  for (const query of [
    { after: -1 },
    { status: 'failure' },
    { since: '2026-09-26T00:00:00' },
    { until: '2026-02-30T00:00:00Z' },
  ])
    expect((await search(query)).code).toMatch(/^Malformed(Request|Time)$/);
});

test('a search looks at a bounded stretch, and says where to go on', async () => {
  const { authority } = await openAuthority();
  const refusal = new TrustError('NotFound', 'none');
  await Promise.all(
    Array.from({ length: 5100 }, (_, index) =>
      authority.record({ actor: 'a', operation: 'o', target: `${index}` }, refusal),
    ),
  );
  expect(await authority.audit.query({ target: '5099' })).toEqual({ records: [], next: '5000' });
  expect(await authority.audit.query({ target: '5099', after: '5000' })).toMatchObject({
    records: [{ Sequence: 5101 }],
  });
  expect((await authority.audit.query({ limit: '9999' })).next).toBe('1000');
});

test('the Trace and the head are served, but no Trace of a broken chain', async () => {
  const { call, data } = await logged();
  const checker = new TraceChecker(readBundle((await call('GET', '/v1/anchors')).body).anchors);
  for (const line of (await call('GET', '/v1/audit/trace')).text.trimEnd().split('\n'))
    checker.add(() => JSON.parse(line));
  expect(checker).toMatchObject({ complete: true, records: 6 });
  expect((await call('GET', '/v1/audit/head')).body).toEqual({ heads: await verifyAuditLog(data) });
  sql(data, "update audit set record = replace(record, 'Failure', 'Success')");
  expect(await call('GET', '/v1/audit/trace')).toMatchObject({
    status: 503,
    body: { code: 'BrokenAuditChain' },
  });
});

test('the service prunes by itself, and issues meanwhile', async () => {
  const data = tempFolder();
  const earlier = await openAuthority({ data });
  await Promise.all(Array.from({ length: 2100 }, (_, index) => earlier.issue(`old/${index}`)));
  earlier.clock.advance(90 * DAY);
  const { call, log } = await startService({ data, clock: earlier.clock, auditRetentionMs: 30 * DAY });
  let issued = 0;
  await vi.waitFor(async () => {
    issued += Number((await issue(call, 'new')).status === 201);
    expect([countRows(data, 'credentials'), countRows(data, 'audit') <= issued + 1]).toEqual([issued, true]);
  }, 60_000);
  expect([(await verifyAuditLog(data))[0].Last.Sequence, issued > 0, eventsOf(log)]).toEqual([
    2101 + issued,
    true,
    [],
  ]);
});
