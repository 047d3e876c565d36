import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { Authority } from '../../src/controller/index.js';
import { EXAMPLE, servePtf, tempFolder } from '../support/index.js';
import {
  chain,
  OPERATOR,
  RELAY,
  range,
  redactDirectly,
  SAMPLE,
  writeWorkflow,
} from '../support/workflows.js';
import { eventsOf } from './walk.js';

const TOKEN = 'a-token-for-these-tests';
const BEARER = `Bearer ${TOKEN}`;
const basic = (password) => `Basic ${Buffer.from(`anyone:${password}`).toString('base64')}`;
const JSON_BODY = { 'content-type': 'application/json' };
const [IN, OUT] = ['/Input/string/1', '/Output/string/1'];

const problem = (status, code, detail = '') => ({
  status,
  body: { code, detail: expect.stringMatching(detail) },
});

/** A real service with one Controller instance. Paths are below /MPAI/AIFU. */
async function serve(folder, { flags = [], authorization = BEARER } = {}) {
  const data = tempFolder();
  // The modules that these tests write keep notes outside their folder.
  const sandbox = folder === EXAMPLE ? [] : ['--sandbox', 'insecure-none'];
  const service = await servePtf(['--data', data, '--workflows', folder, ...sandbox, ...flags], {
    env: { PTF_ADMIN_TOKEN: TOKEN },
  });
  async function call(method, path, body, headers) {
    const response = await fetch(`${service.url}/MPAI/AIFU${path}`, {
      method,
      body,
      headers: { authorization, ...headers },
    });
    const type = response.headers.get('content-type');
    const bytes = Buffer.from(await response.arrayBuffer());
    const text = type.startsWith('text/') ? bytes.toString() : bytes;
    return { status: response.status, body: type.includes('json') ? JSON.parse(bytes) : text };
  }
  const { id } = (await call('POST', '/Controller')).body;
  const tryStart = (module = 'Top') => call('POST', `/${id}/MODULE/Start`, JSON.stringify({ module }));
  async function start(module) {
    const state = (await tryStart(module)).body;
    const path = `/${id}/MODULE/${state.id}`;
    return {
      state,
      path,
      get: (rest = '', headers) => call('GET', path + rest, undefined, headers),
      post: (rest, ...more) => call('POST', path + rest, ...more),
    };
  }
  function shutDown() {
    service.child.kill('SIGTERM');
    return service.ended;
  }
  return { ...service, data, id, call, tryStart, start, shutDown };
}

/** Sends a request that has to wait, hangs up, and returns once the service has closed its side too. */
async function hangUp({ url }, run, method, rest, body = '') {
  const socket = connect(new URL(url).port, '127.0.0.1');
  const headers = `Host: localhost\r\nAuthorization: ${BEARER}\r\nContent-Type: text/plain\r\nContent-Length: ${body.length}`;
  await new Promise((sent) =>
    socket.write(`${method} /MPAI/AIFU${run.path}${rest} HTTP/1.1\r\n${headers}\r\n\r\n${body}`, sent),
  );
  await run.get();
  await once(socket.end().resume(), 'close');
  expect(socket.bytesRead).toBe(0);
}

test.each([
  ['Bearer', BEARER],
  ['Basic', basic(TOKEN)],
])('the example runs from start to stop, with %s', async (_, authorization) => {
  const { id, start, shutDown } = await serve(EXAMPLE, { authorization });
  const run = await start('Redaction');
  const { Redacted, Report } = redactDirectly(SAMPLE);
  expect(run.state).toMatchObject({ controller: id, name: 'Redaction', state: 'ACTIVE' });
  expect(await run.get()).toEqual({ status: 200, body: run.state });

  expect(await run.post(IN, SAMPLE)).toEqual({ status: 200, body: 'OK' });
  expect((await run.get('/Pause')).body.state).toBe('PAUSED');
  const held = run.post(IN, JSON.stringify(SAMPLE), JSON_BODY);
  expect((await run.get()).body.state).toBe('PAUSED');
  expect((await run.get('/Resume')).body.state).toBe('ACTIVE');
  expect((await held).status).toBe(200);
  for (const accept of ['text/plain', 'application/json']) {
    expect(await run.get(OUT, { accept })).toEqual({ status: 200, body: Redacted });
    expect(await run.get('/Output/PII-RPT-V1.0/1')).toEqual({ status: 200, body: Report });
  }
  for (const ms of [0, 20])
    expect(await run.get(`${OUT}?timeout=${ms}`)).toMatchObject(problem(404, 'NotFound', 'nothing'));

  expect(await run.get('/Stop')).toEqual({ status: 200, body: 'OK' });
  expect(await run.get()).toMatchObject(problem(404, 'NotFound'));
  const { status, stderr } = await shutDown();
  expect([status, JSON.parse(stderr).sandbox]).toEqual([
    0,
    expect.stringMatching(/^(bubblewrap|node-permissions)$/),
  ]);
});

test('bytes pass as they are, whatever the Content-Type', async () => {
  const run = await (await serve(writeWorkflow(chain(undefined, 'uint8[]')).folder)).start();
  const bytes = Buffer.from(range(256));
  await run.post('/Input/uint8%5B%5D/1', bytes, JSON_BODY);
  expect(await run.get('/Output/uint8[]/1')).toEqual({ status: 200, body: bytes });
});

test('a client that hangs up while it waits loses no output, and writes no input', async () => {
  const service = await serve(writeWorkflow(chain()).folder);
  const run = await service.start();
  await hangUp(service, run, 'GET', OUT);
  await run.get('/Pause');
  await hangUp(service, run, 'POST', IN, 'given up');
  await run.get('/Resume');
  await run.post(IN, 'kept');
  expect(await run.get(OUT)).toEqual({ status: 200, body: 'kept' });
});

test.each([
  ['a stop', (_, run) => run.get('/Stop')],
  ['deleting the instance', ({ call, id }) => call('DELETE', `/Controller/${id}`)],
  ['shutting down', ({ shutDown }) => shutDown()],
])('%s drains a paused run whose outputs nobody reads, and ends its process', async (_, finish) => {
  const A = 'export default function* ({ In }) { yield* Array(50).fill({ Out: In }); note(In); }';
  const { folder, notes, alive } = writeWorkflow(chain({ A }));
  const service = await serve(folder);
  const run = await service.start();
  for (const text of ['one', 'two']) await run.post(IN, text);
  await run.get('/Pause');
  expect([0, 200]).toContain((await finish(service, run)).status);
  expect([notes('A'), alive()]).toEqual([['one', 'two'], []]);
});

test('bad requests get a named error, and the run goes on', async () => {
  const types = { DataType: ['string', 'boolean'] };
  const { folder } = writeWorkflow(chain({ A: RELAY }, types, types));
  const { id, call, start, shutDown } = await serve(folder, {
    flags: ['--max-message-bytes', '100', '--max-tenant-runs', '1'],
  });
  const run = await start();
  const other = await call('POST', '/Controller');
  expect(other).toMatchObject({ status: 201, body: { anchor: { AnchorID: expect.any(String) } } });
  const [START, M] = [`/${id}/MODULE/Start`, run.path];
  const routes = [
    ['POST', '/Controller'],
    ['DELETE', `/Controller/${id}`],
    ['POST', START],
    ['POST', M + IN],
    ...['', '/Pause', '/Resume', '/Stop', OUT].map((rest) => ['GET', M + rest]),
  ];
  const strangers = ['', `${BEARER}x`, basic('wrong')].flatMap((authorization) =>
    routes.map((route) => [401, 'Unauthorized', ...route, undefined, { authorization }]),
  );
  for (const [status, code, ...request] of [
    ...strangers,
    [400, 'MalformedJSON', 'POST', START],
    [400, 'MalformedRequest', 'POST', START, '{}'],
    [400, 'MalformedRequest', 'POST', START, '{"module":1}'],
    [404, 'NotFound', 'POST', START, '{"module":"../Top"}'],
    [404, 'NotFound', 'POST', '/unknown/MODULE/Start', '{"module":"Top"}'],
    [429, 'CapacityExceeded', 'POST', START, '{"module":"Top"}'],
    [404, 'NotFound', 'GET', `/${id}/MODULE/unknown/Stop`],
    [404, 'NotFound', 'GET', M.replace(id, other.body.id)],
    [404, 'NotFound', 'POST', `${M}/Input/string/2`, 'text'],
    [404, 'NotFound', 'GET', `${M}/Output/int32/1`],
    [400, 'MalformedRequest', 'GET', `${M}/Output/%ff/1`],
    [400, 'MalformedRequest', 'GET', `${M}${OUT}?timeout=-1`],
    [400, 'MalformedRequest', 'GET', `${M}${OUT}?timeout=1&timeout=2`],
    [400, 'MalformedJSON', 'POST', M + IN, 'text', JSON_BODY],
    [400, 'MalformedText', 'POST', M + IN, Buffer.from('café au lait', 'latin1')],
    [415, 'WrongDataType', 'POST', M + IN, 'null', JSON_BODY],
    [415, 'WrongDataType', 'POST', M + IN, 'true', JSON_BODY],
    [413, 'LimitExceeded', 'POST', M + IN, 'x'.repeat(101)],
  ])
    expect(await call(...request), JSON.stringify(request)).toMatchObject(problem(status, code));

  expect(await call('DELETE', '/Controller/unknown')).toEqual({ status: 200, body: 'OK' });
  await run.post('/Input/boolean/1', 'false', JSON_BODY);
  expect(await run.get('/Output/boolean/1')).toEqual({ status: 200, body: false });
  const { status, stderr } = await shutDown();
  const logged = eventsOf(stderr.trim().split('\n'));
  expect(status).toBe(0);
  expect(logged.map(({ code }) => code)).toEqual(strangers.map(() => 'Unauthorized'));
});

test('a failed run answers with its reason, and its plaintext is in no answer or log', async () => {
  const A = 'export default ({ In }) => { console.log(In); console.error(In); throw new Error(In); }';
  const { start, data, shutDown } = await serve(writeWorkflow(chain({ A })).folder);
  const run = await start();
  await run.post(IN, 'hidden words');
  const answers = [await run.get(OUT), await run.post(IN, ''), await run.get(), await run.get('/Stop')];
  expect(answers).toMatchObject(Array(4).fill(problem(500, 'WorkflowStopped', 'ModuleFailed')));
  expect(await run.get()).toMatchObject(problem(404, 'NotFound'));
  const records = [];
  const output = await shutDown();
  await verifyAuditLog(data, { each: (record) => records.push(record) });
  expect(JSON.stringify(records)).toContain('ModuleFailed');
  expect(JSON.stringify([answers, output, records])).not.toContain('hidden');
});

test('a workflow that cannot load is refused by name', async () => {
  const { tryStart } = await serve(writeWorkflow(chain({ A: 'export default (' })).folder);
  expect(await tryStart()).toMatchObject(problem(500, 'ModuleFailed', 'the module "A"'));
});

test('a revocation by another process ends a run', async () => {
  const { start, data } = await serve(writeWorkflow(chain()).folder);
  const run = await start();
  const waiting = run.get(OUT);
  const authority = await Authority.open({ data });
  await authority.revoke({ instanceId: `Top/A/${run.state.id}` }, OPERATOR).finally(() => authority.close());
  expect(await waiting).toMatchObject(problem(500, 'WorkflowStopped', 'RevokedCredential'));
});
