import { once } from 'node:events';
import { connect } from 'node:net';
import Ajv from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/errors.js';
import { createEvidence } from '../../src/objects/credential.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { EDITIONS, foreignAnchor, idOf, newInstance, tables } from '../support/authority.js';
import { servePtf, tempFolder } from '../support/index.js';
import { clientOf, startService, TOKEN } from '../support/service.js';

const LIMIT = 32 * 1024;
const PUBLIC = [
  'GET /healthz',
  'GET /readyz',
  'GET /openapi.json',
  'GET /.well-known/jwks.json',
  'GET /v1/anchors',
  'POST /v1/challenges',
  'POST /v1/verify',
  'POST /v1/trust',
  'GET /v1/revocations',
  'GET /v1/revocations/stream',
  'GET /v1/status/{id}',
];

/** A service, and every operation of its OpenAPI document with a request that is good. */
async function walk(edition = 'prose') {
  const service = await startService({ limits: { objectBytes: LIMIT, messageBytes: LIMIT } });
  const { call, clock } = service;
  const [known, fresh] = ['known', 'fresh'].map((id) => newInstance(id, { edition }));
  const { lifecycleCredential } = (await call('POST', `/v1/instances?edition=${edition}`, known.body)).body;
  const proof = createPossessionProof(fresh, (await call('POST', '/v1/challenges')).body);
  const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];
  const policies = { AllowedAIMInstances: ['*'], MaxCredentialLifetime: 'P2D' };
  const { token } = (await call('POST', '/v1/join-tokens', { idPattern: '*', instanceType: 'AIMInstance' }))
    .body;
  const bodies = {
    '/v1/anchors': foreignAnchor(clock(), { edition, policies }).json,
    '/v1/anchors/rotate': { immediate: true, lifetime: 'P1Y', policies },
    '/v1/join-tokens': { idPattern: '*', instanceType: 'AIMInstance', roles: ['reader'], lifetime: 'PT1M' },
    '/v1/instances': { ...fresh.body, proof, evidence },
    '/v1/credentials/lifecycle': { instanceId: 'known', state: 'Running', lifetime: 'PT1M', evidence },
    '/v1/verify': lifecycleCredential,
    '/v1/trust': createTrustRequest(known, {
      operation: 'IssueCredential',
      targetType: 'InstanceCredential',
      targetId: 'known',
      edition,
      now: clock(),
    }),
    '/v1/revocations': { instanceId: 'known' },
  };
  const { id: controller } = (await call('POST', '/MPAI/AIFU/Controller')).body;
  const { body: document } = await call('GET', '/openapi.json');
  const operations = Object.entries(document.paths).flatMap(([template, methods]) =>
    Object.entries(methods).map(([verb, operation]) => {
      const values = { controller, id: verb === 'delete' ? 'foreign' : idOf(lifecycleCredential) };
      return {
        ...operation,
        name: `${verb.toUpperCase()} ${template}`,
        method: verb.toUpperCase(),
        template,
        path: template.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 'none'),
        good: operation.requestBody && bodies[template],
      };
    }),
  );
  const ajv = new Ajv({ strict: false });
  const faultsOf = (schema, value) =>
    ajv.validate({ ...schema, components: document.components }, value) ? null : ajv.errors;
  return { ...service, operations, faultsOf, joinToken: token };
}

function expectProblem({ status, type, body, text }, label, code) {
  expect({ type, body }, label).toEqual({
    type: 'application/problem+json',
    body: {
      title: expect.any(String),
      status,
      code: code ?? expect.toBeOneOf([...REASONS]),
      detail: expect.any(String),
    },
  });
  expect(status, label).toBeLessThan(500);
  expect(text, label).not.toMatch(/\.[jt]s:\d+/);
}

/** Runs `attempts` on each operation, and shows that together they changed and logged nothing. */
async function onEveryRoute(attempts, edition) {
  const service = await walk(edition);
  const before = tables(service.data);
  for (const operation of service.operations) await attempts(operation, service);
  expect(service.operations.length).toBeGreaterThan(25);
  expect([tables(service.data), service.log]).toEqual([before, []]);
}

test.each(EDITIONS)(
  'good requests and their answers fit the OpenAPI document, in the %s edition',
  async (edition) => {
    const { call, operations, faultsOf } = await walk(edition);
    for (const { name, method, path, parameters, good, requestBody, responses } of operations) {
      if (path.endsWith('/stream') || path.includes('/MODULE/')) continue;
      const query = parameters.some((parameter) => parameter.name === 'edition') ? `?edition=${edition}` : '';
      const { status, type, body, headers } = await call(method, path + query, good);
      expect([status < 300, headers.get('cache-control')], name).toEqual([true, 'no-store']);
      if (good) expect(faultsOf(requestBody.content['application/json'].schema, good), name).toBeNull();
      const { schema } = responses[status].content[type];
      if (schema)
        expect([faultsOf(schema, body), faultsOf(schema, 'anything') !== null], name).toEqual([null, true]);
    }
    const problem = operations[0].responses.default.content['application/problem+json'].schema;
    expect(faultsOf(problem, (await call('GET', '/nowhere')).body)).toBeNull();
  },
);

test('every route but the public ones refuses a missing or wrong token', () =>
  onEveryRoute(async ({ name, method, path, good, security }, { call, joinToken }) => {
    expect(security.length === 0, name).toBe(PUBLIC.includes(name));
    if (PUBLIC.includes(name)) return;
    const basic = (password) => `Basic ${btoa(`user:${password}`)}`;
    const wrong = [
      '',
      'Bearer',
      TOKEN,
      `Bearer ${TOKEN}x`,
      `Bearer ${TOKEN.slice(0, -1)}`,
      `Digest ${TOKEN}`,
      'Basic !',
      basic('wrong'),
    ];
    if (path !== '/v1/instances') wrong.push(`Bearer ${joinToken}`);
    if (!path.startsWith('/MPAI/')) wrong.push(basic(TOKEN));
    for (const headers of [{}, ...wrong.map((authorization) => ({ authorization }))]) {
      const answer = await call(method, path, good, { token: null, headers });
      expectProblem(answer, `${name} ${headers.authorization}`, 'Unauthorized');
      expect([answer.status, answer.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
    }
  }));

test('every route refuses bad queries and bad percent-encoding', () =>
  onEveryRoute(async ({ name, method, path, template, good }, { call }) => {
    const queries = [
      'x=1',
      'edition=Prose',
      'edition=prose&edition=schema',
      'scope=',
      'scope=%00',
      'timeout=-1',
      '__proto__=1',
      '%zz',
    ];
    const paths = template.includes('{')
      ? ['%', '%E9', '%ED%A0%80'].map((bad) => template.replace(/\{\w+\}/g, bad))
      : [];
    for (const target of [...queries.map((query) => `${path}?${query}`), ...paths])
      expectProblem(await call(method, target, good), `${name} ${target}`, 'MalformedRequest');
  }));

test('every route with a body refuses what is not JSON within the limits', () =>
  onEveryRoute(async ({ name, method, path, requestBody }, { call }) => {
    if (!requestBody) return;
    // A port's value is read only once its workflow is found, and there is none here.
    for (const [code, body, headers] of [
      ['MalformedJSON', '{"instanceId": "cut'],
      ['MalformedJSON', '{} {}'],
      ['MalformedJSON', 'a=b', { 'content-type': 'application/x-www-form-urlencoded' }],
      ['MalformedRequest', '{}', { 'content-type': ';;;' }],
      ['MalformedText', Buffer.from('{"a": "é"}', 'latin1')],
      ['DuplicateMember', '{"state": 1, "state": 2}'],
      ['LimitExceeded', '['.repeat(10_000)],
      ['LimitExceeded', `"${'x'.repeat(LIMIT)}"`],
      [undefined, '{"a": "\\ud800"}'],
      [undefined, '{"a": 1e999}'],
      ...(requestBody.required ? [['MalformedJSON', '']] : []),
    ])
      expectProblem(
        await call(method, path, body, { headers }),
        `${name} ${body.slice(0, 30)}`,
        path.includes('/Input/') ? undefined : code,
      );
  }));

/** Copies of a JSON value, each with one part replaced by something of another type, or one member added. */
function* mutants(value) {
  yield* [null, '$BIG', typeof value === 'string' ? [value] : 'text'];
  if (typeof value !== 'object') return;
  if (!Array.isArray(value)) yield { ...value, ['__proto__']: {} };
  for (const [name, member] of Object.entries(value))
    for (const mutant of mutants(member))
      yield Array.isArray(value) ? value.with(name, mutant) : { ...value, [name]: mutant };
}

test.each(EDITIONS)(
  'every route refuses a wrong type or an undeclared member at any depth, in the %s edition',
  (edition) =>
    onEveryRoute(async ({ name, method, path, good }, { call }) => {
      for (const mutant of good ? mutants(good) : []) {
        const text = JSON.stringify(mutant).replace('"$BIG"', '-9007199254740993');
        // An end time is a number, and nothing depends on its value.
        if (text.includes('"EndTime":-')) continue;
        const answer = await call(method, path, text);
        if (path === '/v1/verify')
          expect(answer, text).toMatchObject({
            status: 200,
            body: { valid: false, reason: 'MalformedObject' },
          });
        else expectProblem(answer, `${name} ${text}`);
      }
    }, edition),
);

test('what is no HTTP request, or has too long an address, gets a problem too', async () => {
  const { url, call } = await startService();
  expectProblem(await call('GET', `/v1/status/${'x'.repeat(9000)}`), 'long ID');
  expectProblem(await call('GET', `/v1/status/${'x'.repeat(17_000)}`), 'long address', 'LimitExceeded');
  const socket = connect(new URL(url).port, '127.0.0.1').end('hello\r\n\r\n');
  expect(String(await once(socket, 'data'))).toMatch(
    /^HTTP\/1.1 400 .*problem\+json.*"code":"MalformedRequest"/s,
  );
});

test('a caller who is still sending far too much gets to read the refusal', async () => {
  // In one process, the two sides take turns and the answer is always read in time.
  const call = clientOf((await servePtf(['--data', tempFolder()])).url);
  const body = Buffer.alloc(20_000_000, ' ');
  for (let attempt = 0; attempt < 8; attempt++)
    expectProblem(await call('POST', '/v1/verify', body), 'oversize', 'LimitExceeded');
  expect((await call('GET', '/healthz')).status).toBe(200);
});
