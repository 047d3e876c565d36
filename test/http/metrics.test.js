import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY, SECOND } from '../../src/encoding/time.js';
import { Metrics } from '../../src/http/metrics.js';
import { ADMIN, idOf, newInstance } from '../support/authority.js';
import { ROOT } from '../support/index.js';
import { eventually, liveService, startProxy } from '../support/live.js';
import { followRevocations } from '../support/service.js';
import { IN, maasService, OUT } from './maas.js';

const LIFECYCLE = '/v1/credentials/lifecycle';

const seriesOf = (text) =>
  Object.fromEntries(
    [...text.matchAll(/^(ptf_.*) (\S+)$/gm)].map(([, name, value]) => [
      name,
      Number(value.replace('Inf', 'Infinity')),
    ]),
  );
const scrape = async ({ call }) => seriesOf((await call('GET', '/metrics')).text);

test('each counter moves when its event happens, and no other does', async () => {
  const service = await liveService();
  const { call } = service;
  async function movedBy(...request) {
    const before = await scrape(service);
    await call(...request);
    const after = await scrape(service);
    expect(Object.keys(after), 'no request adds a series').toEqual(Object.keys(before));
    const moved = Object.keys(after).filter((name) => after[name] !== before[name]);
    expect(moved.map((name) => after[name] - before[name])).toEqual(moved.map(() => 1));
    return moved;
  }
  const [success, failure] = ['Success', 'Failure'].map(
    (status) => `ptf_decisions_total{status="${status}"}`,
  );
  const issued = (type) => `ptf_credentials_issued_total{type="${type}"}`;
  const refused = (reason) =>
    ['refusals', 'http_problems'].map((name) => `ptf_${name}_total{reason="${reason}"}`);

  expect(await movedBy('POST', '/v1/instances', newInstance('a').body)).toEqual([
    issued('InstanceCredential'),
    issued('ProcessLifecycleCredential'),
    success,
  ]);
  expect(await movedBy('POST', LIFECYCLE, { instanceId: 'a', state: 'Running' })).toEqual([
    issued('ProcessLifecycleCredential'),
    success,
  ]);
  expect(await movedBy('POST', LIFECYCLE, { instanceId: 'a', state: 'Destroyed' })).toEqual([
    failure,
    ...refused('ForbiddenTransition'),
  ]);
  expect(await movedBy('GET', '/metrics', undefined, { token: 'wrong' })).toEqual(refused('Unauthorized'));
  expect(await movedBy('GET', '/no/such/route')).toEqual(['ptf_http_problems_total{reason="NotFound"}']);

  const credential = await service.issue('b');
  expect(await movedBy('POST', '/v1/verify', credential)).toEqual([]);
  await service.revoke({ credentialId: idOf(credential) });
  expect(await movedBy('POST', '/v1/verify', credential)).toEqual([
    'ptf_invalid_verdicts_total{reason="RevokedCredential"}',
  ]);
});

test("the anchor's end follows a rotation, and the list's age each signing", async () => {
  const service = await liveService({ firstAnchor: { lifetime: 'P30D' } });
  const { call, clock, url } = service;
  const daysLeft = async () =>
    Math.round(((await scrape(service)).ptf_anchor_expiry_timestamp_seconds * SECOND - clock()) / DAY);
  expect(await daysLeft()).toBe(30);
  await call('POST', '/v1/anchors/rotate', { immediate: true, lifetime: 'P90D' });
  expect(await daysLeft()).toBe(90);

  expect(await scrape(service)).not.toHaveProperty('ptf_revocation_list_age_seconds');
  await call('GET', '/v1/revocations');
  clock.advance(7 * SECOND);
  expect(await scrape(service)).toMatchObject({
    ptf_revocation_list_age_seconds: 7,
    ptf_revocation_subscribers: 0,
  });
  await (await followRevocations(url))();
  await service.revoke({ credentialId: idOf(await service.issue('a')) });
  expect(await scrape(service)).toMatchObject({
    ptf_revocation_list_age_seconds: 0,
    ptf_revocation_subscribers: 1,
  });
});

test("a partner's list ages while it cannot be reached, and its series end with the trust", async () => {
  const service = await liveService();
  const { authority, clock } = service;
  const partner = await liveService({ clock, firstAnchor: { lifetime: 'P30D' } });
  const [anchor, proxy] = [await partner.anchor(), await startProxy()];
  const ofPartner = async () => {
    const series = await scrape(service);
    return ['list_age', 'anchor_expiry_timestamp'].map(
      (name) => series[`ptf_partner_${name}_seconds{partner="${anchor.AnchorID}"}`],
    );
  };
  const end = (await scrape(partner)).ptf_anchor_expiry_timestamp_seconds;

  await authority.anchors.trust(anchor, { revocations: `${proxy.url}/v1/revocations` }, ADMIN);
  expect(await ofPartner()).toEqual([Number.POSITIVE_INFINITY, end]);
  proxy.pointAt(partner);
  await eventually(ofPartner).toEqual([0, end]);
  proxy.cut();
  clock.advance(200 * SECOND);
  expect(await ofPartner()).toEqual([200, end]);
  await authority.anchors.distrust(anchor.AnchorID, ADMIN);
  expect(await ofPartner()).toEqual([undefined, undefined]);
});

test('of many partners, the hundred worst are shown', async () => {
  const partners = Array.from({ length: 101 }, (_, n) => ({
    id: `"${n}`,
    endsAt: -n,
    isFollowed: true,
    listSignedAt: -n,
  }));
  const vitals = () => ({ waitingWrites: 0, subscribers: 0, anchors: { signerEndsAt: 0, partners } });
  const { body } = await new Metrics().render({ vitals, clock: () => 0 }, []);
  const worst = Array.from({ length: 100 }, (_, n) => `\\"${100 - n}`);
  expect(body.match(/(?<=partner=").*(?="\})/g)).toEqual([...worst, ...worst]);
});

test('waiting writes are counted, and a scrape is answered without the database', async () => {
  const service = await liveService();
  await eventually(() => scrape(service)).toMatchObject({ ptf_ledger_waiting_writes: 0, ptf_database_up: 1 });
  const writes = ['a', 'b', 'c'].map((id) => service.issue(id));
  // In the same turn, since they would be on disk before a request had arrived.
  const { body } = await new Metrics().render(service.authority, []);
  expect(seriesOf(body).ptf_ledger_waiting_writes).toBe(3);
  await Promise.all(writes);

  await service.authority.close();
  const series = await scrape(service);
  expect([series.ptf_database_up, series.ptf_anchor_expiry_timestamp_seconds]).toEqual([0, undefined]);
});

test("the channels' queues grow until the outputs are read", async () => {
  const service = await maasService();
  const caller = service.as();
  const queues = async () => {
    const series = await scrape(service);
    return [
      series.ptf_workflows_running,
      series.ptf_channel_queued_messages,
      series.ptf_channel_longest_queue_messages,
    ];
  };
  expect(await queues()).toEqual([0, 0, 0]);
  const [one, two] = await Promise.all([caller.start('Shout'), caller.start('Shout')]);
  for (const { path } of [one, one, one, two]) await caller.post(path + IN, 'a');
  await eventually(queues).toEqual([2, 4, 3]);
  for (const _ of [1, 2, 3]) await caller.get(one.path + OUT);
  await eventually(queues).toEqual([2, 1, 1]);
  await caller.get(`${two.path}/Stop`);
  await eventually(queues).toEqual([1, 0, 0]);
});

test('the manual names every metric, and its alerts no other', async () => {
  const { text } = await (await liveService()).call('GET', '/metrics');
  const page = readFileSync(join(ROOT, 'docs/operations.md'), 'utf8');
  expect(new Set(page.match(/\bptf_[a-z_]+/g))).toEqual(new Set(text.match(/(?<=^# TYPE )\w+/gm)));
});
