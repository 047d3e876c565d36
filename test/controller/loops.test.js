import { describe, expect, test } from 'vitest';
import { HOUR } from '../../src/encoding/time.js';
import {
  accountOf,
  eventually,
  expectAccounted,
  feed,
  RELAY,
  range,
  refusal,
  startWorkflow,
} from '../support/workflows.js';

const NUMBERS = { inputs: { In: 'int32' }, outputs: { Out: 'int32' } };

/** A counts each number down to zero, by way of B. */
const countdown = (back = {}) => ({
  ...NUMBERS,
  modules: {
    A: {
      inputs: {
        In: { RecordType: 'int32', IsOptional: true },
        Back: { RecordType: 'int32', IsOptional: true, ...back },
      },
      outputs: { Out: 'int32', Again: 'int32' },
      code: (inputs) => Object.values(inputs).map((Out) => ({ Out, Again: Out > 0 ? Out - 1 : undefined })),
    },
    B: { ...NUMBERS, code: RELAY },
  },
  lines: ['.In > A.In', 'A.Again > B.In', 'B.Out > A.Back', 'A.Out > .Out'],
});

describe('a loop', () => {
  test.each([{}, { Overflow: 'DropOldest' }])(
    'ends once nothing goes round any more, with %j',
    async (back) => {
      const { run } = await startWorkflow(countdown(back));
      const { Out } = await feed(run, { In: [30, 30, 30] });
      expect(Out.toSorted((a, b) => a - b)).toEqual(range(31).flatMap((n) => [n, n, n]));
      expect(run.state).toBe('Terminated');
    },
  );

  test('does not end while a message waits for a paused module', async () => {
    const { run } = await startWorkflow(countdown());
    await run.write('In', 1);
    expect([await run.read('Out'), await run.read('Out')]).toEqual([1, 0]);
    await run.parts.pause('B');
    const feeding = feed(run, { In: [3] });
    await eventually(() =>
      expect(accountOf(run, 'A.Again > B.In')).toMatchObject({ admitted: 2, pending: 1 }),
    );
    await run.pause();
    await run.resume();
    await run.parts.resume('B');
    expect(await feeding).toEqual({ Out: [3, 2, 1, 0] });
  });

  test('that carries state ends with its input, and the last state is counted as dropped', async () => {
    const started = await startWorkflow({
      inputs: { In: 'int32', Seed: 'int32' },
      outputs: NUMBERS.outputs,
      modules: {
        A: {
          inputs: { In: 'int32', Sum: 'int32' },
          outputs: NUMBERS.outputs,
          code: ({ In, Sum }) => ({ Out: In + Sum }),
        },
      },
      lines: ['.In > A.In', '.Seed > A.Sum', 'A.Out > A.Sum', 'A.Out > .Out'],
    });
    expect(await feed(started.run, { Seed: [100], In: [1, 2, 3] })).toEqual({ Out: [101, 103, 106] });
    expect(accountOf(started.run, 'A.Out > A.Sum').dropped).toEqual({ ReaderEnded: 1 });
    await expectAccounted(started);
  });

  test('that never comes to rest is ended with the grace of a stop', async () => {
    const description = countdown();
    description.modules.B.code = () => ({ Out: 1 });
    const started = await startWorkflow(description);
    await started.run.write('In', 1);
    await expect(started.run.stop({ graceMs: 50, discardOutputs: true })).rejects.toEqual(
      refusal('Timeout', 'did not drain'),
    );
    await expectAccounted(started);
  });
});

describe('a source with a Period', () => {
  const ticker = (Period) => ({
    outputs: NUMBERS.outputs,
    modules: {
      A: {
        outputs: NUMBERS.outputs,
        members: { Period },
        code: 'let Out = 0; export default () => ({ Out: Out++ })',
      },
    },
    lines: ['A.Out > .Out'],
  });

  test('is called again and again until the stop', async () => {
    const { run } = await startWorkflow(ticker(1));
    for (const count of range(20)) expect(await run.read('Out')).toBe(count);
    await run.stop({ discardOutputs: true });
    expect(run.state).toBe('Terminated');
  });

  test('waits for it, but does not keep a stop waiting', async () => {
    const { run } = await startWorkflow(ticker(HOUR));
    expect(await run.read('Out')).toBe(0);
    await run.stop();
    expect(await run.read('Out')).toBeUndefined();
  });
});
