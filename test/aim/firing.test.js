import { expect, test } from 'vitest';
import { chain, echo, feed, RELAY, range, refusal, startWorkflow } from '../support/workflows.js';

const OPTIONAL = { RecordType: 'string', IsOptional: true };

/** One module with the inputs L and R, which sends on what each call was given. */
const pair = (R) => ({
  inputs: { L: 'string', R: 'string' },
  outputs: { Out: 'string' },
  modules: {
    A: {
      inputs: { L: 'string', R },
      outputs: { Out: 'string' },
      code: ({ L = '-', R = '-' }) => ({ Out: L + R }),
    },
  },
  lines: ['.L > A.L', '.R > A.R', 'A.Out > .Out'],
});

test('every kind of value crosses a module unchanged', async () => {
  const kinds = [
    ['string', ['', '\uFEFFé\0😀\r\n']],
    ['uint8[]', [Buffer.alloc(0), Buffer.from(range(256))]],
    ['boolean', [false, true]],
    ['int32', [0, -7]],
    ['float64', [0.1, 1e300]],
    ['string[]', [[], ['a', '']]],
    ['{string a; int8 b}', [{ a: 'x', b: 1 }]],
    ['OSD-BTO-V1.5', [{ Header: 'OSD-BTO-V1.5', Data: [null] }]],
  ];
  const byPort = (column) => Object.fromEntries(kinds.map((kind, index) => [`P${index}`, kind[column]]));
  const [types, values] = [byPort(0), byPort(1)];
  const ports = { inputs: types, outputs: types };
  const names = Object.keys(types);
  const optional = Object.fromEntries(names.map((name) => [name, { ...OPTIONAL, RecordType: types[name] }]));
  const { run } = await startWorkflow({
    ...ports,
    modules: { A: { ...ports, inputs: optional, code: (inputs) => inputs } },
    lines: names.flatMap((name) => [`.${name} > A.${name}`, `A.${name} > .${name}`]),
  });
  expect(await feed(run, values)).toEqual(values);
});

test('a call may send nothing, one set of outputs or many, at once or later', async () => {
  const code = ({ In }) =>
    ({
      nothing() {},
      blank: () => ({ Out: undefined }),
      one: () => ({ Out: 'one' }),
      promise: async () => ({ Out: 'promise' }),
      array: () => [{ Out: 'a1' }, { Out: 'a2' }],
      *generator() {
        yield* [{ Out: 'g1' }, undefined, { Out: 'g2' }];
      },
      async *stream() {
        yield { Out: await 's1' };
      },
    })[In]();
  const { run } = await startWorkflow(chain({ A: code }));
  const In = ['nothing', 'blank', 'one', 'promise', 'array', 'generator', 'stream'];
  expect(await feed(run, { In })).toEqual({ Out: ['one', 'promise', 'a1', 'a2', 'g1', 'g2', 's1'] });
});

test('a module is never called twice at once', async () => {
  const code = `let calls = 0;
    export default async () => { calls++; await new Promise(setImmediate); return { Out: calls-- }; }`;
  const { run } = await startWorkflow(chain({ A: code }, 'int32'));
  expect(await feed(run, { In: range(50) })).toEqual({ Out: Array(50).fill(1) });
});

test('a join pairs its inputs in order', async () => {
  const { run } = await startWorkflow(pair('string'));
  const numbers = range(40).map(String);
  expect(await feed(run, { L: numbers, R: numbers })).toEqual({ Out: numbers.map((text) => text + text) });
});

test('a message left without its partner fails the run', async () => {
  const { run } = await startWorkflow(pair('string'));
  await expect(feed(run, { L: ['a', 'b'], R: ['c'] })).rejects.toEqual(refusal('UnmatchedInput'));
});

test('an optional input is not waited for, comes along if it is there, and is not lost at the end', async () => {
  const { run } = await startWorkflow(pair(OPTIONAL));
  await run.write('L', 'a');
  expect(await run.read('Out')).toBe('a-');
  await run.write('R', 'x');
  await run.write('L', 'b');
  expect(await run.read('Out')).toBe('bx');
  expect(await feed(run, { R: ['y', 'z'] })).toEqual({ Out: ['-y', '-z'] });
});

test('a source is called once, and what it sends to an unread port is dropped', async () => {
  function* code() {
    for (let count = 0; count < 40; count++) yield { Out: count, Unread: count };
  }
  const { run } = await startWorkflow({
    outputs: { Out: 'int32' },
    modules: { A: { outputs: { Out: 'int32', Unread: 'int32' }, code } },
    lines: ['A.Out > .Out'],
  });
  expect(await feed(run)).toEqual({ Out: range(40) });
});

test.each([
  ['a value of another type', '{ Out: 1 }', 'WrongDataType'],
  ['a bare value', '"text"', 'WrongDataType'],
  ['a port that it lacks', '{ Other: "text" }', 'UndeclaredChannel'],
  ['more than the limit', '{ Out: "x".repeat(101) }', 'LimitExceeded'],
])('a module that sends %s fails the run', async (_, result, code) => {
  const A = `export default ({ In }) => In === 'bad' ? ${result} : { Out: In }`;
  const { run, notes, refusals } = await startWorkflow(chain({ A, B: RELAY }), {
    limits: { messageBytes: 100 },
  });
  expect(await echo(run, 'good')).toBe('good');
  await expect(feed(run, { In: ['bad'] })).rejects.toEqual(refusal(code, 'the module "A"'));
  expect(notes('B')).toEqual(['good']);
  expect(await refusals()).toMatchObject([
    { Target: run.instances.get('A'), Reason: expect.stringMatching(code) },
  ]);
});
