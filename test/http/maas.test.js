import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { MINUTE } from '../../src/encoding/time.js';
import { folderOf } from '../metadata/files.js';
import { ADMIN } from '../support/authority.js';
import { auditRecords, ptf } from '../support/index.js';
import { eventually } from '../support/live.js';
import { TOKEN } from '../support/service.js';
import { AIFU, greedyFolder, IN, maasService, OUT, outcome, SHOUT } from './maas.js';

const JSON_BODY = { 'content-type': 'application/json' };
const port = (name, type) => ({ name, number: 1, dataTypes: [type], optional: false });

test('discovery names each workflow and its ports', async () => {
  const { as } = await maasService();
  const { workflows } = await outcome(as().get('/Workflows'));
  expect(workflows.map(({ name }) => name).sort()).toEqual(['Fail', 'Repeat', 'Shout']);
  expect(workflows.find(({ name }) => name === 'Repeat')).toEqual({
    name: 'Repeat',
    description: '',
    inputs: [port('In', 'string'), port('Times', 'uint8')],
    outputs: [port('Out', 'string'), port('Round', 'uint8')],
  });
});

test("a tenant cannot reach another's instance, and nor can the administrator", async () => {
  const { as, tokenFor } = await maasService();
  const owner = as(await tokenFor('acme'));
  const { controller, id, path } = await owner.start('Shout');
  await owner.post(path + IN, 'for acme');
  // A tenant's name is no way to pose as a token, or as the administrator.
  for (const token of [await tokenFor('other'), await tokenFor(), await tokenFor('administrator'), TOKEN]) {
    const other = as(token);
    const viaOwn = `/${await other.create()}/MODULE/${id}`;
    for (const run of [path, viaOwn]) {
      for (const rest of ['', '/Pause', '/Resume', '/Stop', OUT])
        expect(await outcome(other.get(run + rest)), rest).toBe('404 NotFound');
      expect(await outcome(other.post(run + IN, 'intruding'))).toBe('404 NotFound');
    }
    expect(await outcome(other.post(`/${controller}/MODULE/Start`, { module: 'Shout' }))).toBe(
      '404 NotFound',
    );
    expect(await outcome(other.ask('DELETE', `/Controller/${controller}`))).toBe('OK');
  }
  const colleague = as(await tokenFor('acme'));
  expect(await outcome(colleague.get(path + OUT))).toBe('FOR ACME');
  expect(await outcome(colleague.get(`${path}${OUT}?timeout=0`))).toBe('404 NotFound');
});

test('a token without a tenant shares with no other', async () => {
  const { as, tokenFor } = await maasService();
  const [one, other] = [as(await tokenFor()), as(await tokenFor())];
  const start = `/${await one.create()}/MODULE/Start`;
  expect((await other.post(start, { module: 'None' })).body.detail).toMatch(/no Controller instance/);
  expect((await one.post(start, { module: 'None' })).body.detail).toMatch(/no workflow/);
});

test('the control plane cannot touch data, nor the data plane control', async () => {
  const { as, tokenFor } = await maasService();
  const [control, data] = [as(await tokenFor('acme', ['workflows'])), as(await tokenFor('acme', ['data']))];
  const { controller, path } = await control.start('Shout');
  expect(await outcome(data.post(path + IN, 'private'))).toBe('OK');
  for (const answer of [
    control.get(path + OUT),
    control.get(`${path}/Output/Out`),
    control.get(`${path.replace('MODULE', 'AIW')}/Output/Out`),
    control.post(path + IN, 'forged'),
    data.get('/Workflows'),
    data.post('/Controller'),
    data.post(`/${controller}/MODULE/Start`, { module: 'Shout' }),
    data.ask('DELETE', `/Controller/${controller}`),
    ...['', '/Pause', '/Resume', '/Stop'].map((rest) => data.get(path + rest)),
  ])
    expect(await outcome(answer)).toBe('403 Forbidden');
  expect((await control.get(path)).text).not.toMatch(/private/i);
  expect(await outcome(data.get(path + OUT))).toBe('PRIVATE');
});

test('a tenant has half of the runs, and gets a place back when a run stops or fails', async () => {
  const { as, tokenFor } = await maasService({ maxRuns: 2 });
  const [acme, other, third] = [as(await tokenFor('acme')), as(await tokenFor('other')), as()];
  const rivals = await Promise.allSettled([acme.start('Fail'), acme.start('Fail')]);
  expect(rivals.flatMap(({ reason }) => reason?.message ?? [])).toEqual([
    expect.stringMatching(/^CapacityExceeded: .* 1 running workflows for one tenant/),
  ]);
  const theirs = await other.start('Shout');
  await expect(third.start('Shout')).rejects.toThrow(/^CapacityExceeded: .* 2 running workflows is/);
  await other.get(`${theirs.path}/Stop`);
  await third.start('Shout');

  const { path } = rivals.find(({ value }) => value).value;
  await acme.post(path + IN, 'text');
  expect(await outcome(acme.get(path + OUT))).toBe('500 WorkflowStopped');
  await acme.start('Shout');
});

test('a start that the workflow is to blame for answers 500 with its reason, and is no fault in the log', async () => {
  const { as, log } = await maasService({ workflows: [greedyFolder()] });
  const answer = as().post(`/${await as().create()}/MODULE/Start`, { module: 'Greedy' });
  expect(await outcome(answer)).toBe('500 ResourceExceeded');
  expect(log.join('')).not.toContain('ResourceExceeded');
});

test('a start whose caller hangs up leaves no run behind', async () => {
  const code = 'await new Promise(() => setInterval(() => {}, 1000))';
  const workflows = [folderOf({ ...SHOUT, 'Shout/A/index.js': code })];
  const { as, url, authority } = await maasService({ workflows, maxRuns: 1 });
  const start = `/${await as().create()}/MODULE/Start`;
  const options = { method: 'POST', headers: { authorization: `Bearer ${TOKEN}` }, agent: false };
  const asked = [0, 1].map(() => request(url + AIFU + start, options).end('{"module":"Shout"}'));
  // Once one is refused, the other holds the only place.
  const [refused] = await Promise.any(asked.map((sent) => once(sent, 'response')));
  expect(refused.statusCode).toBe(429);
  for (const sent of asked) sent.destroy();
  await eventually(async () => (await auditRecords(authority)).at(-1).Reason).toMatch(/^WorkflowStopped/);
});

test('a read that is waiting ends when its token is revoked, and takes nothing', async () => {
  const { as, tokenFor, authority } = await maasService();
  const owner = as(await tokenFor('acme'));
  const { path } = await owner.start('Shout');
  const { token, tokenId } = await authority.tokens.create(
    { name: 'n', scopes: ['data'], tenant: 'acme' },
    ADMIN,
  );
  const read = as(token).get(path + OUT);
  await owner.get(path);
  await authority.tokens.revoke(tokenId, ADMIN);
  expect(await outcome(read)).toBe('401 Unauthorized');
  await owner.post(path + IN, 'later');
  expect(await outcome(owner.get(path + OUT))).toBe('LATER');
});

test('an abandoned instance is reclaimed, and one in use is not', async () => {
  const { as, clock, authority } = await maasService({ idleMs: 2 * MINUTE });
  const client = as();
  const [abandoned, waiting] = await Promise.all([client.start('Shout'), client.start('Shout')]);
  const used = await client.create();
  const probe = async () => (await client.post(`/${used}/MODULE/Start`, { module: 'None' })).body.detail;
  const read = client.get(waiting.path + OUT);
  await client.get(waiting.path);
  clock.advance(1.5 * MINUTE);
  await probe();
  clock.advance(MINUTE);

  const stateOf = async ({ id }) =>
    (await auditRecords(authority)).findLast(
      ({ Target, Details }) => Target === `Shout/A/${id}` && Details?.state,
    ).Details.state;
  await eventually(() => stateOf(abandoned)).toBe('Terminated');
  expect(await outcome(client.get(abandoned.path))).toBe('404 NotFound');
  expect(await probe()).toMatch(/no workflow/);
  await client.post(waiting.path + IN, 'still here');
  expect(await outcome(read)).toBe('STILL HERE');
});

test('in an Exchange, the first read runs one round, later reads share it, and a write opens the next', async () => {
  const client = (await maasService()).as();
  const { path } = await client.start('Repeat');
  const outputs = () => Promise.all([OUT, '/Output/uint8/1'].map((port) => outcome(client.get(path + port))));
  await client.post(path + IN, 'replaced');
  await client.post(path + IN, 'ab');
  expect(await outcome(client.post(`${path}/Input/uint8/1`, '256', JSON_BODY))).toBe('415 WrongDataType');
  await client.post(`${path}/Input/uint8/1`, '2', JSON_BODY);
  expect(await outputs()).toEqual(['abab', 1]);
  expect(await outputs()).toEqual(['abab', 1]);

  await client.post(path + IN, 'c');
  await client.post(`${path}/Input/uint8/1`, '3', JSON_BODY);
  await client.get(`${path}/Pause`);
  expect(await outcome(client.get(`${path}${OUT}?timeout=0`))).toBe('404 NotFound');
  await client.get(`${path}/Resume`);
  expect(await outputs()).toEqual(['ccc', 2]);
  expect(await outcome(client.get(`${path}/Stop`))).toBe('OK');
});

test("a Continuous workflow gives each value once and in order, by every form of a port's name", async () => {
  const client = (await maasService()).as();
  const { path } = await client.start('Shout');
  const older = path.replace('MODULE', 'AIW');
  const portData = { 'content-type': 'MPAI/port-data' };
  await client.post(path + IN, 'a');
  await client.post(`${older}/Input/In`, '"b"', portData);
  await client.post(`${path}/Input/string:1`, '"c"', portData);
  const values = [];
  for (const port of [`${path}/Output/string`, `${older}/Output/Out`, path + OUT, `${path}${OUT}?timeout=0`])
    values.push(await outcome(client.get(port)));
  expect(values).toEqual(['A', 'B', 'C', '404 NotFound']);
});

test('a package from `ptf pack` is admitted, discovered, and started by name in the sandbox', async () => {
  const { as, call, controller, store } = await maasService({ workflows: [] });
  const client = as();
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  const cwd = folderOf({ ...SHOUT, key: privateKey.export({ type: 'pkcs8', format: 'pem' }) });
  async function admit(name) {
    const packed = await ptf(['pack', 'Shout', '--key', 'key', '--name', name], { cwd });
    expect(packed).toMatchObject({ status: 0, stderr: '' });
    return outcome(call('POST', '/v1/packages', readFileSync(join(cwd, `${name}-1.0.0.tar.gz`))));
  }
  await call('PUT', '/v1/publishers/acme', { publicKey: publicKey.export({ type: 'spki', format: 'pem' }) });
  await expect(client.start('loud')).rejects.toThrow(/^NotFound/);
  expect(await admit('loud')).toMatchObject({ name: 'loud', workflow: 'Shout' });
  expect(await outcome(client.get('/Workflows'))).toEqual({
    workflows: [
      {
        name: 'loud@1.0.0',
        version: '1.0.0',
        description: '',
        inputs: [port('In', 'string')],
        outputs: [port('Out', 'string')],
      },
    ],
  });

  expect(controller.sandbox).not.toBe('insecure-none');
  for (const name of ['loud', 'loud@1.0.0', 'Shout']) {
    const { path } = await client.start(name);
    await client.post(path + IN, 'packed');
    expect(await outcome(client.get(path + OUT)), name).toBe('PACKED');
  }
  await expect(client.start('loud@2.0.0')).rejects.toThrow(/^NotFound/);

  await admit('another');
  await expect(client.start('Shout')).rejects.toThrow(/^InvalidArgument: .*another.*loud/);
  await store.publishers.distrust('acme', ADMIN);
  await expect(client.start('loud')).rejects.toThrow(/^UntrustedPublisher/);
});

test('a client that offers an upgrade to HTTP/2 is answered in HTTP/1.1', async () => {
  const { url } = await maasService();
  const headers = { authorization: `Bearer ${TOKEN}`, connection: 'Upgrade', upgrade: 'h2c' };
  const sent = request(`${url}${AIFU}/Controller`, { method: 'POST', headers, agent: false }).end('{}');
  const [response] = await once(sent, 'response');
  expect([response.statusCode, await text(response)]).toEqual([201, expect.stringContaining('"id"')]);
});
