import { duplexPair } from 'node:stream';
import { expect, test } from 'vitest';
import { Member } from '../../src/controller/member.js';
import { FrameDecoder } from '../../src/envelope/frame.js';
import { DEFAULT_LIMITS } from '../../src/limits.js';
import { Link } from '../../src/party/link.js';
import {
  accountOf,
  chain,
  eventually,
  expectAccounted,
  feed,
  headOf,
  RELAY,
  range,
  refusal,
  startWorkflow,
} from '../support/workflows.js';

const INPUT = '.In > A.In';
const large = (index) => String(index).padEnd(100_000, '.');
const deep = (Overflow) => chain({ A: RELAY }, { RecordType: 'string', Depth: 1000, Overflow });
const limits = { queueBytes: 250_000 };

async function fill(description, options, count) {
  const started = await startWorkflow(description, options);
  await started.run.parts.pause('A');
  for (const index of range(count)) await started.run.write('In', large(index));
  await eventually(() => expect(accountOf(started.run, INPUT).admitted).toBe(count));
  return started;
}

test('Block holds the sender once the queue has its bytes, far below Depth, and loses nothing', async () => {
  const { run } = await fill(deep('Block'), { limits }, 3);
  expect(run.probe('input', 'In')).toBe(false);
  await run.parts.resume('A');
  expect(await feed(run, { In: range(20).slice(3).map(large) })).toEqual({ Out: range(20).map(large) });
});

test.each([
  ['DropNewest', [0, 1, 2]],
  ['DropOldest', [17, 18, 19]],
])('%s keeps as many as fit in the bytes: %j', async (Overflow, kept) => {
  const started = await fill(deep(Overflow), { limits }, 20);
  expect(accountOf(started.run, INPUT)).toMatchObject({ pending: 3, dropped: { Overflow: 17 } });
  await started.run.parts.resume('A');
  expect(await feed(started.run)).toEqual({ Out: kept.map(large) });
  await expectAccounted(started);
});

test.each(['Continuous', 'Exchange'])(
  'messages larger than a queue pass one by one: %s',
  async (Execution) => {
    const { run } = await startWorkflow(
      { ...chain(), members: { Execution } },
      { limits: { queueBytes: 1 } },
    );
    expect(await feed(run, { In: range(4).map(large) })).toEqual({ Out: range(4).map(large) });
  },
);

test('a sender that passes its credit in bytes is refused', async () => {
  const toModule = (frame) => {
    if (frame.kind !== 'control' || headOf(frame).Type !== 'credit') return [frame];
    return [{ ...frame, head: Buffer.from(JSON.stringify({ ...headOf(frame), UntilBytes: 1e9 })) }];
  };
  const { run } = await fill(deep('Block'), { limits, meddlers: { '': { toModule } } }, 3);
  await run.write('In', large(3)).catch(() => {});
  await expect(run.finished).rejects.toEqual(refusal('LimitExceeded', 'room for'));
});

test('the limit on a run counts what waits, and not what has passed', async () => {
  const { run } = await startWorkflow(deep('Block'), { limits: { runBytes: 450_000 } });
  for (const index of range(10)) {
    await run.write('In', large(index));
    expect(await run.read('Out')).toBe(large(index));
    await eventually(() => expect(run.parts.channels().map(({ pending }) => pending)).toEqual([0, 0]));
  }
  await run.parts.pause('A');
  for (const index of range(4)) await run.write('In', large(index));
  await eventually(() => expect(accountOf(run, INPUT).pending).toBe(4));
  await run.write('In', large(4)).catch(() => {});
  await expect(run.finished).rejects.toEqual(refusal('LimitExceeded', 'queues of the run.*450000'));
});

test('credit for a party that does not read is sent once, with its latest figure', async () => {
  const [near, far] = duplexPair();
  const arrival = { link: new Link(near, DEFAULT_LIMITS), credentials: { subject: {} } };
  const member = new Member({ authority: { clock: Date.now }, limits: DEFAULT_LIMITS }, {}, arrival);
  member.link.control({ Type: 'model', Name: 'large' }, Buffer.alloc(1_000_000));
  let Until = 0;
  while (++Until < 10_000) member.remind('credit', () => ({ Type: 'credit', Until }));
  const [decoder, heads] = [new FrameDecoder(DEFAULT_LIMITS), []];
  far.on('data', (chunk) => heads.push(...Array.from(decoder.push(chunk), headOf)));
  await eventually(() => expect(heads.slice(2)).toEqual([{ Type: 'credit', Until: 10_000 }]));
});
