import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { folderOf } from '../metadata/files.js';
import { serveHttps } from '../store/https.js';
import { ACME, packed } from '../store/packages.js';
import { TOKEN } from '../support/service.js';
import { AIFU, SHOUT } from './maas.js';
import { FETCH, LIMIT, needsRun, walk } from './walk.js';

/** Holds each answer against the document, and keeps count of the documented answers that never came. */
function examinerOf({ operations, faultsOf, call }) {
  const unseen = new Set(
    operations.flatMap(({ name, responses }) => Object.keys(responses).map((key) => `${name} ${key}`)),
  );
  function examine({ name, responses }, { status, type, body, headers }) {
    const key = status >= 400 ? 'default' : status;
    const label = `${name} ${status} ${type} ${body?.detail ?? ''}`;
    expect(Object.keys(responses), label).toContain(String(key));
    unseen.delete(`${name} ${key}`);
    if (status === 101) return;
    const { content, headers: promised } = responses[key];
    expect(Object.keys(content), label).toContain(type);
    expect(
      Object.keys(promised).filter((header) => !headers.has(header)),
      label,
    ).toEqual([]);
    expect(headers.get('cache-control'), label).toBe('no-store');
    const { schema } = content[type];
    if (!schema) return;
    expect(faultsOf(schema, body), label).toBeNull();
    if (!schema.$ref.endsWith('/PortValue')) expect(faultsOf(schema, 'anything'), label).not.toBeNull();
  }
  async function ask(operation, path, body, options) {
    const answer = await call(operation.method, path, body, options);
    examine(operation, answer);
    return answer;
  }
  async function succeed(operation, path, body, options) {
    const { schema } = operation.requestBody?.content['application/json'] ?? {};
    if (schema && body) expect(faultsOf(schema, body), operation.name).toBeNull();
    const answer = await ask(operation, path, body, options);
    expect(answer.status, `${operation.name} ${answer.text}`).toBeLessThan(300);
    return answer;
  }
  return { unseen, examine, ask, succeed };
}

/** Starts a workflow, and takes it through every route that has this word for it. */
async function driveRun({ operations, controller }, { succeed }, word) {
  const values = { controller, dataType: 'string', portNumber: 1, port: 'string' };
  const at = (template, ...rest) =>
    succeed(
      operations.find((operation) => operation.template === `${AIFU}/{controller}/${word}/${template}`),
      `${AIFU}/{controller}/${word}/${template}`.replace(/\{(\w+)\}/g, (_, name) => values[name]),
      ...rest,
    );
  values.module = (await at('Start', { module: 'Shout' })).body.id;
  for (const step of ['', '/Pause', '/Resume']) await at(`{module}${step}`);
  for (const port of word === 'AIW' ? ['{port}'] : ['{port}', '{dataType}/{portNumber}']) {
    for (const accept of ['application/json', 'text/plain']) {
      await at(`{module}/Input/${port}`, 'a');
      expect(await at(`{module}/Output/${port}`, undefined, { headers: { accept } })).toMatchObject({
        type: accept,
        body: 'A',
      });
    }
  }
  await at('{module}/Stop');
}

/** The head of an answer that does not end. */
async function opening(url, { responses }) {
  const headers = { authorization: `Bearer ${TOKEN}` };
  if (responses[101]) {
    const socket = new WebSocket(url, { headers });
    await once(socket, 'open');
    socket.terminate();
    return { status: 101 };
  }
  const response = await fetch(url, { headers });
  await response.body.cancel();
  return { status: response.status, headers: response.headers, type: response.headers.get('content-type') };
}

const lasts = ({ responses }) => responses[101] ?? responses[200]?.content['text/event-stream'];

/** Sends each operation its good request, in the edition where it takes one. */
async function succeedInAll(operations, { succeed }, edition) {
  for (const operation of operations.filter((one) => !lasts(one) && !needsRun(one.path))) {
    const { path, parameters, good } = operation;
    const query = parameters.some(({ name }) => name === 'edition') ? `?edition=${edition}` : '';
    await succeed(operation, path + query, path === FETCH ? { source: 'main', item: 'one.tgz' } : good);
  }
}

test('every route answers and refuses as the OpenAPI document says', async () => {
  const archive = await packed();
  const source = await serveHttps((_, response) => response.end(archive));
  const service = await walk('prose', {
    workflows: [folderOf(SHOUT)],
    store: { sources: { main: { url: source.url, ca: source.ca } } },
  });
  const { operations, call, url, authority } = service;
  await call('PUT', '/v1/publishers/source', { publicKey: ACME.publicKey });
  const examiner = examinerOf(service);
  const { unseen, examine, ask } = examiner;

  for (const word of ['MODULE', 'AIW']) await driveRun(service, examiner, word);
  for (const operation of operations.filter(lasts))
    examine(operation, await opening(url + operation.path, operation));
  await succeedInAll(operations, examiner, 'prose');

  const { token } = (await call('POST', '/v1/tokens', { name: 'narrow', scopes: ['metrics'] })).body;
  const statuses = new Set();
  const attempt = async (...request) => statuses.add((await ask(...request)).status);
  const ending = operations.filter((operation) => !lasts(operation));
  for (const operation of operations) await attempt(operation, `${operation.path}?unknown=1`, operation.good);
  for (const operation of ending) {
    const { path, good, requestBody } = operation;
    for (const options of [{}, { token }, { token: null }]) await attempt(operation, path, good, options);
    if (requestBody) await attempt(operation, path, ' '.repeat(LIMIT + 1));
  }
  await authority.close();
  for (const operation of ending) await attempt(operation, operation.path, operation.good);

  expect([...statuses]).toEqual(expect.arrayContaining([400, 401, 403, 404, 409, 413, 503]));
  expect([...unseen], 'documented, but not exercised').toEqual([]);
});

test('so do the requests and answers of the schema edition', async () => {
  const service = await walk('schema');
  const operations = service.operations.filter(({ path }) => !/packages|bundle/.test(path));
  await succeedInAll(operations, examinerOf(service), 'schema');
});
