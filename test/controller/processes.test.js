import { expect, test } from 'vitest';
import { spawnPtf } from '../support/index.js';
import {
  chain,
  echo,
  eventually,
  openController,
  refusal,
  SAMPLE_FILE,
  startWorkflow,
  writeWorkflow,
} from '../support/workflows.js';

/** It has a child, a timer and a signal handler, any of which could keep a process alive. */
const stubborn = (work) =>
  `startHelper(); setInterval(() => {}, 1000); process.on('SIGTERM', () => {}); ${work}`;
const IDLE = stubborn('export default ({ In }) => ({ Out: In })');
const BUSY = stubborn('export default () => { note("ready"); for (;;); }');

test.each([
  ['stop', 'Terminated', ({ run }) => run.stop()],
  ['abort', 'Failed', ({ run }) => run.abort()],
  ['close', 'Terminated', ({ controller }) => controller.close()],
])('%s leaves no process behind', async (_, state, finish) => {
  const started = await startWorkflow(chain({ A: IDLE, B: IDLE }));
  const { run, alive } = started;
  expect(await echo(run, 'text')).toBe('text');
  expect(alive()).toHaveLength(4);
  await finish(started);
  await run.finished.catch(() => {});
  expect(run.state).toBe(state);
  await eventually(() => expect(alive()).toEqual([]));
});

test('a stop ends a module that outlasts the grace', async () => {
  const { run, notes, alive } = await startWorkflow(chain({ A: BUSY }));
  await run.write('In', '');
  await eventually(() => expect(notes('A')).toEqual(['ready']));
  await expect(run.stop({ graceMs: 1 })).rejects.toEqual(refusal('Timeout', 'did not drain'));
  await eventually(() => expect(alive()).toEqual([]));
});

test('a close also stops a run that is still starting, and refuses new ones', async () => {
  const { folder, pids, alive } = writeWorkflow(chain());
  const { controller, start } = await openController();
  const starting = start(folder);
  await controller.close();
  expect([(await starting).state, pids().length, alive()]).toEqual(['Terminated', 1, []]);
  await expect(start(folder)).rejects.toEqual(refusal('Unavailable'));
});

test('a fault while launching ends the processes that were already started', async () => {
  const pipes = [];
  function wiretap(module, pipe) {
    if (module) pipes.push(pipe.resume());
    if (module === 'B') throw new RangeError('no room');
    return pipe;
  }
  await expect(startWorkflow(chain({ A: IDLE, B: IDLE }), { wiretap })).rejects.toMatchObject({
    code: 'InternalError',
    cause: expect.any(RangeError),
  });
  await eventually(() => expect(pipes.map((pipe) => pipe.closed)).toEqual([true, true]));
});

test.each([
  ['waiting', stubborn('export default () => new Promise(() => note("ready"))')],
  ['busy', BUSY],
  ['still loading', stubborn('await new Promise(() => note("ready"))')],
])('a Controller killed with SIGKILL takes along a module that is %s', async (_, A) => {
  const { folder, notes, alive } = writeWorkflow(chain({ A }));
  const { child } = spawnPtf(['run', folder, '--sandbox', 'insecure-none', '--input', `In=${SAMPLE_FILE}`]);
  await eventually(() => expect(notes('A')).toEqual(['ready']));
  expect(alive()).toHaveLength(2);
  child.kill('SIGKILL');
  await eventually(() => expect(alive()).toEqual([]));
});
