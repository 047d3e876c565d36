import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { idOf, openAuthority } from '../support/authority.js';
import { auditRecords, servePtf, tempFolder } from '../support/index.js';
import { clientOf, followRevocations, TOKEN } from '../support/service.js';
import { chain, eventually, range, writeWorkflow } from '../support/workflows.js';

const AIFU = '/MPAI/AIFU';
const [IN, OUT] = ['/Input/string/1', '/Output/string/1'];

/** `ptf serve` with a workflow whose one module does no work, or does not even load, until it is released. */
async function serving({ args = [], loads = true, ...workflow } = {}) {
  const gate = join(tempFolder(), 'gate');
  const code = `
    import { existsSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    const released = async () => { while (!existsSync(${JSON.stringify(gate)})) await setTimeout(10); };
    ${loads ? '' : 'await released();'}
    export default async ({ In }) => { await released(); note(In); return { Out: In }; };`;
  const written = writeWorkflow({ ...chain({ A: code }), ...workflow });
  const data = tempFolder();
  const service = await servePtf(
    ['--data', data, '--workflows', written.folder, '--sandbox', 'insecure-none', ...args],
    { env: { PTF_ADMIN_TOKEN: TOKEN } },
  );
  const call = clientOf(service.url);
  const session = `${AIFU}/${(await call('POST', `${AIFU}/Controller`)).body.id}/MODULE`;
  const askToStart = () => call('POST', `${session}/Start`, { module: 'Top' });
  return {
    ...service,
    ...written,
    call,
    askToStart,
    start: async () => `${session}/${(await askToStart()).body.id}`,
    release: () => writeFileSync(gate, ''),
    async terminate() {
      service.child.kill('SIGTERM');
      await eventually(async () => expect((await call('GET', '/readyz')).status).toBe(503));
    },
    /** The authority that it leaves, once it has exited with 0 and no module is left. */
    async left() {
      const { status, stderr } = await service.ended;
      expect([status, written.alive()], stderr).toEqual([0, []]);
      expect(existsSync(join(data, 'ptf.sqlite-wal'))).toBe(false);
      return (await openAuthority({ data, clock: Date.now })).authority;
    },
  };
}

/** Resolves once the service has the headers of an issuance. Returns the function that sends its body. */
async function beginIssuing(url, instanceId) {
  const headers = { authorization: `Bearer ${TOKEN}`, expect: '100-continue' };
  const sending = request(`${url}/v1/credentials/lifecycle`, { method: 'POST', headers });
  await once(
    sending.on('error', () => {}),
    'continue',
  );
  return async () => {
    const [response] = await once(sending.end(JSON.stringify({ instanceId, state: 'Created' })), 'response');
    return { status: response.statusCode, body: JSON.parse(await text(response)) };
  };
}

const failuresOf = async (authority) => (await auditRecords(authority)).flatMap(({ Reason }) => Reason ?? []);

test('SIGTERM drains requests and workflows, and exits 0', async () => {
  const { url, call, child, start, askToStart, release, terminate, notes, left } = await serving({
    args: ['--grace', '10m'],
  });
  const run = await start();
  const values = range(10).map((index) => `value ${index}`);
  for (const value of values) expect((await call('POST', run + IN, value)).status).toBe(200);
  const nextEvent = await followRevocations(url);
  const { Entries: listed } = await nextEvent();
  const inFlight = await Promise.all(range(8).map((index) => beginIssuing(url, `late/${index}`)));

  await terminate();
  for (const signal of ['SIGTERM', 'SIGINT']) child.kill(signal);
  const newWork = [call('POST', `${AIFU}/Controller`), askToStart(), call('POST', run + IN, 'more')];
  for (const { status, body } of await Promise.all(newWork))
    expect([status, body.detail]).toEqual([503, expect.stringContaining('is stopping')]);
  expect([(await call('GET', '/healthz')).status, notes('A')]).toEqual([200, []]);

  release();
  for (const value of values) expect((await call('GET', run + OUT)).body).toBe(value);
  const heard = [...listed];
  await expect(async () => {
    for (;;) heard.push(...(await nextEvent()).Entries);
  }).rejects.toThrow('terminated');
  await eventually(() => expect(call('GET', '/healthz')).rejects.toThrow('fetch failed'));
  const answers = await Promise.all(inFlight.map((finish) => finish()));

  const authority = await left();
  for (const { status, body } of answers)
    expect([status, await authority.credential(idOf(body))]).toEqual([201, body]);
  expect([notes('A'), await failuresOf(authority)]).toEqual([values, []]);
  const states = (await auditRecords(authority)).flatMap(({ Target, Details }) =>
    Target.startsWith('Top/A/') && Details?.state ? Details : [],
  );
  expect(states.map(({ state }) => state).slice(-2)).toEqual(['Running', 'Terminated']);
  expect(heard).toContainEqual({ CredentialID: states.at(-2).lifecycleCredentialId, Status: 'Superseded' });
});

test('a round that has been written can still be read', async () => {
  const { call, start, release, terminate, left } = await serving({
    args: ['--grace', '10m'],
    members: { Execution: 'Exchange' },
  });
  const run = await start();
  await call('POST', run + IN, 'the last round');
  await terminate();
  release();
  expect((await call('GET', run + OUT)).body).toBe('the last round');
  expect(await failuresOf(await left())).toEqual([]);
});

test('the grace bounds a stuck module and a request that never ends, and the loss is recorded', async () => {
  const { url, call, child, start, left } = await serving({ args: ['--grace', '1s'] });
  const run = await start();
  for (const value of ['one', 'two']) await call('POST', run + IN, value);
  await beginIssuing(url, 'never');
  child.kill('SIGTERM');
  const authority = await left();
  expect(await failuresOf(authority)).toEqual([expect.stringMatching(/^Timeout: .* did not drain/)]);
  expect(await auditRecords(authority)).toContainEqual(
    expect.objectContaining({
      Operation: 'AccountChannel',
      Details: expect.objectContaining({ admitted: 2 }),
    }),
  );
});

test('a start that hangs is given up', async () => {
  const { child, askToStart, pids, left } = await serving({ args: ['--grace', '10m'], loads: false });
  const starting = askToStart();
  await eventually(() => expect(pids()).toHaveLength(1));
  child.kill('SIGTERM');
  expect(await starting).toMatchObject({ status: 503, body: { code: 'Unavailable' } });
  await left();
});
