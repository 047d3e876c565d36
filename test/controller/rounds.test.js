import { expect, test } from 'vitest';
import { createExchangeMetadata } from '../../src/objects/data-terms.js';
import { chain, expectAccounted, RELAY, range, refusal, startWorkflow } from '../support/workflows.js';

const TEXT = { inputs: { In: 'string' }, outputs: { Out: 'string' } };
const OPTIONAL = { RecordType: 'string', IsOptional: true };
const inRounds = (description, members) => ({
  ...description,
  members: { Execution: 'Exchange', ...members },
});

/** A and B both get In. Join takes A's answer or else B's, unless the boundary overrules them. */
const DIAMOND = {
  inputs: { In: 'string', Overrule: OPTIONAL, Extra: OPTIONAL },
  outputs: { Out: 'string', FromB: 'string' },
  modules: {
    A: {
      ...TEXT,
      code: ({ In }) => (In === 'crash' ? process.exit(1) : { Out: In === 'skip' ? undefined : `a(${In})` }),
    },
    B: { ...TEXT, code: 'export default ({ In }) => { note(In); return { Out: "b(" + In + ")" }; }' },
    Join: {
      inputs: { In: 'string', Extra: OPTIONAL },
      outputs: TEXT.outputs,
      code: ({ In = '', Extra = '' }) => ({ Out: In + Extra }),
    },
  },
  lines: [
    '.In > A.In',
    '.In > B.In',
    'A.Out > Join.In',
    'B.Out > Join.In',
    '.Overrule > Join.In',
    '.Extra > Join.Extra',
    'Join.Out > .Out',
    'B.Out > .FromB',
  ],
};

test('each module runs once a round, on what that round brings it', async () => {
  const started = await startWorkflow(inRounds(DIAMOND), { epochMessages: 3 });
  const { run, notes } = started;
  for (const [inputs, outputs] of [
    [{ In: '1' }, { Out: 'a(1)', FromB: 'b(1)' }],
    [
      { In: '2', Extra: '!' },
      { Out: 'a(2)!', FromB: 'b(2)' },
    ],
    [{ In: 'skip' }, { Out: 'b(skip)', FromB: 'b(skip)' }],
    [
      { In: '3', Overrule: 'mine' },
      { Out: 'mine', FromB: 'b(3)' },
    ],
    [{ Extra: '!' }, { Out: '!' }],
    [{}, {}],
  ])
    expect(await run.exchange(inputs)).toEqual(outputs);
  expect(notes('B')).toEqual(['1', '2', 'skip', '3']);
  await run.stop();
  await expect(run.exchange({ In: 'late' })).rejects.toEqual(refusal('WorkflowStopped'));
  await expectAccounted(started);
});

test('rounds that are asked for at once do not mix, at Depth 1 and across a pause', async () => {
  const { run } = await startWorkflow(
    inRounds(chain({ A: RELAY, B: RELAY }, { RecordType: 'int32', Depth: 1 })),
  );
  const rounds = range(30).map((In) => run.exchange({ In }));
  await rounds[5];
  await run.pause();
  await run.resume();
  expect(await Promise.all(rounds)).toEqual(range(30).map((Out) => ({ Out })));
});

test("a caller's mistake spoils no round, and a second value in one is the module's failure", async () => {
  const A = ({ In }) => Array(In === 'twice' ? 2 : 1).fill({ Out: In });
  const { run } = await startWorkflow(inRounds(chain({ A })), { limits: { messageBytes: 100 } });
  for (const [call, code] of [
    [() => run.exchange({ Inn: '' }), 'UndeclaredChannel'],
    [() => run.exchange({ In: 1 }), 'WrongDataType'],
    [() => run.exchange({ In: '.'.repeat(101) }), 'LimitExceeded'],
    [() => run.write('In', ''), 'InvalidArgument'],
    [() => run.read('Out'), 'InvalidArgument'],
  ]) {
    await expect(call()).rejects.toEqual(refusal(code));
    expect(await run.exchange({ In: code })).toEqual({ Out: code });
  }
  await expect(run.exchange({ In: 'twice' })).rejects.toEqual(refusal('LimitExceeded', '^the module "A"'));
});

test('an output that its terms refuse leaves nothing behind for the next round', async () => {
  const TYPE = 'OSD-BTO-V1.5';
  const ports = { inputs: { In: TYPE }, outputs: { Out: TYPE, Id: 'string' } };
  const { run } = await startWorkflow(
    inRounds({
      ...ports,
      modules: { A: { ...ports, code: ({ In }) => ({ Out: In, Id: In.DataXMData.DataID }) } },
      lines: ['.In > A.In', 'A.Out > .Out', 'A.Id > .Id'],
    }),
  );
  const round = (dataId, authorised) =>
    run.exchange({
      In: { Header: TYPE, DataXMData: createExchangeMetadata({ dataId, source: 'Top', authorised }) },
    });
  await expect(round('first', ['A'])).rejects.toEqual(refusal('PolicyViolation:Authorisations'));
  expect(await round('second', ['A', 'Top'])).toMatchObject({ Id: 'second' });
});

test('a module that fails in a round is not restarted, and under Continue the rounds go on without it', async () => {
  const description = inRounds(DIAMOND, { OnDegraded: 'Continue' });
  description.modules = { ...DIAMOND.modules, A: { ...DIAMOND.modules.A, members: { RestartLimit: 1 } } };
  const started = await startWorkflow(description);
  const { run, pids } = started;
  expect(run.workflow.warnings).toEqual([expect.stringContaining('the RestartLimit of "A" counts only')]);
  for (const In of ['crash', 'next'])
    expect(await run.exchange({ In })).toEqual({ Out: `b(${In})`, FromB: `b(${In})` });
  expect([run.parts.status('A'), pids().length]).toEqual(['DEAD', 3]);
  await run.stop();
  await expectAccounted(started);
});
