import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { EDITIONS, tables } from '../support/authority.js';
import { servePtf, tempFolder } from '../support/index.js';
import { clientOf, startService } from '../support/service.js';
import { eventsOf, expectProblem, LIMIT, walk } from './walk.js';

const takesJson = (requestBody) => requestBody?.content['application/json'] !== undefined;

/** Runs `attempts` on each operation, and shows that together they changed nothing and caused no fault. */
async function onEveryRoute(attempts, edition) {
  const service = await walk(edition);
  const before = tables(service.data);
  for (const operation of service.operations) await attempts(operation, service);
  expect(service.operations.length).toBeGreaterThan(25);
  const faults = eventsOf(service.log).filter(({ msg }) => msg !== 'a caller was refused');
  expect([tables(service.data), faults]).toEqual([before, []]);
}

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
    if (!takesJson(requestBody)) return;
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
    onEveryRoute(async ({ name, method, path, good, requestBody }, { call }) => {
      for (const mutant of good && takesJson(requestBody) ? mutants(good) : []) {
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
