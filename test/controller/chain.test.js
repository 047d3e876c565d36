import { expect, test } from 'vitest';
import {
  accountOf,
  chain,
  echo,
  eventually,
  expectAccounted,
  feed,
  headOf,
  keepIn,
  RELAY,
  range,
  refusal,
  startWorkflow,
} from '../support/workflows.js';

const suite = { signing: 'chain' };
const isMessage = ({ kind }) => kind === 'message';
const isSigned = (frame) => 'Signature' in headOf(frame).Security.Integrity;
/** Sends as many values as it is told, out of one buffer. */
const BURST = `export default function* ({ In }) {
  const buffer = Buffer.alloc(1);
  for (let index = 0; index < In[0]; index++) yield { Out: buffer.fill(index) };
}`;
const burst = (codes = { A: BURST, B: RELAY }) => chain(codes, 'uint8[]');
const bytes = (count) => range(count).map((index) => Buffer.of(index));

test('messages arrive once and in order, under fewer signatures, across pauses and changes of key', async () => {
  const frames = [];
  const started = await startWorkflow(burst(), {
    suite,
    epochMessages: 25,
    meddlers: { A: { fromModule: keepIn(frames) } },
  });
  const { run } = started;
  await run.write('In', Buffer.of(200));
  for (const value of bytes(200)) {
    expect(await run.read('Out')).toEqual(value);
    if (value[0] % 50 === 0) await run.pause().then(() => run.resume());
  }
  await run.stop();
  await expectAccounted(started);
  const messages = frames.filter(isMessage);
  expect(messages.slice(0, 16).map(isSigned)).toEqual([...Array(15).fill(false), true]);
  expect([messages.length, frames.filter(({ kind }) => kind === 'key-wrap').length]).toEqual([201, 9]);
});

test.each(['Continuous', 'Exchange'])('a lone message waits for no other: %s', async (Execution) => {
  const { run } = await startWorkflow({ ...chain(), members: { Execution } }, { suite });
  expect(Execution === 'Exchange' ? (await run.exchange({ In: 'one' })).Out : await echo(run, 'one')).toBe(
    'one',
  );
});

test('messages larger than a chain or a queue pass', async () => {
  const { run } = await startWorkflow(chain(), { suite, limits: { queueBytes: 1000 } });
  const texts = [10, 100_000, 100_000, 3_000_000, 10].map((length) => 'x'.repeat(length));
  expect(await feed(run, { In: texts })).toEqual({ Out: texts });
});

test('what a module sent before it threw is delivered', async () => {
  const A =
    'export default function* () { yield { Out: Buffer.of(0) }; yield { Out: Buffer.of(1) }; throw new Error(); }';
  const { run } = await startWorkflow({ ...burst({ A }), members: { OnDegraded: 'StopAIM' } }, { suite });
  expect(await feed(run, { In: bytes(1) })).toEqual({ Out: bytes(2) });
});

test('the Controller forwards nothing of a chain whose signature does not come', async () => {
  let cut = false;
  const fromModule = (frame) => {
    if (!isMessage(frame) || !isSigned(frame)) return [frame];
    cut = true;
    return [];
  };
  const { run, notes } = await startWorkflow(burst(), { suite, meddlers: { A: { fromModule } } });
  await run.write('In', Buffer.of(5));
  await eventually(() => expect(cut).toBe(true));
  await run.pause();
  expect([accountOf(run, 'A.Out > B.In').admitted, notes('B')]).toEqual([0, []]);
});

test.each([
  ['the Controller', 'A', 'fromModule'],
  ['the reader', 'B', 'toModule'],
])('%s refuses a chain with a changed message', async (_, module, direction) => {
  const relabel = (frame) => [
    isMessage(frame) && !isSigned(frame)
      ? { ...frame, head: Buffer.from(Buffer.from(frame.head).toString().replace('"custom"', '"psk"')) }
      : frame,
  ];
  const { run, notes } = await startWorkflow(burst(), {
    suite,
    meddlers: { [module]: { [direction]: relabel } },
  });
  await expect(feed(run, { In: [Buffer.of(5)] })).rejects.toEqual(
    refusal('BrokenChain', `^the module "${module}"`),
  );
  expect(notes('B')).toEqual([]);
});

test('the unsigned part of a chain is bounded', async () => {
  const pad = (frame) => [
    isMessage(frame) ? { ...frame, head: Buffer.concat([frame.head, Buffer.alloc(900_000, ' ')]) } : frame,
  ];
  const { run } = await startWorkflow(burst(), { suite, meddlers: { A: { fromModule: pad } } });
  await expect(feed(run, { In: [Buffer.of(5)] })).rejects.toEqual(refusal('LimitExceeded', 'unsigned part'));
});

test('a port that may drop messages is refused', async () => {
  const lossy = chain({ A: RELAY }, { RecordType: 'string', Overflow: 'DropOldest' });
  await expect(startWorkflow(lossy, { suite })).rejects.toEqual(
    refusal('UnsupportedFeature', '"In" of "A" may drop'),
  );
});
