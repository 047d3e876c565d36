import { expect, test } from 'vitest';
import { MINUTE } from '../../src/encoding/time.js';
import { manualClock } from '../support/index.js';
import {
  accountOf,
  chain,
  echo,
  eventually,
  expectAccounted,
  feed,
  RELAY,
  range,
  startWorkflow,
} from '../support/workflows.js';

const [INPUT, OUTPUT] = ['.In > A.In', 'A.Out > .Out'];
const queue = (members) => ({ RecordType: 'int32', Depth: 3, ...members });
const reaches = (run, channel, counts) =>
  eventually(() => expect(accountOf(run, channel)).toMatchObject(counts));

async function writeAll(run, values) {
  for (const value of values) await run.write('In', value);
}

test('Block holds the sender at Depth, and loses nothing', async () => {
  const { run } = await startWorkflow(chain({ A: RELAY }, queue({ Overflow: 'Block' })));
  await run.parts.pause('A');
  await writeAll(run, range(3));
  await reaches(run, INPUT, { pending: 3 });
  expect(run.probe('input', 'In')).toBe(false);
  await Promise.all([run.write('In', 3), run.parts.resume('A')]);
  expect(await feed(run)).toEqual({ Out: range(4) });
});

const KEPT = [
  ['DropNewest', [0, 1, 2]],
  ['DropOldest', [37, 38, 39]],
];

test.each(KEPT)('%s at a paused module keeps %j, across changes of key', async (Overflow, kept) => {
  const started = await startWorkflow(chain({ A: RELAY }, queue({ Overflow })), { epochMessages: 4 });
  const { run } = started;
  await run.parts.pause('A');
  await writeAll(run, range(40));
  await reaches(run, INPUT, { admitted: 40, pending: 3, dropped: { Overflow: 37 } });
  await run.parts.resume('A');
  for (const value of kept) expect(await run.read('Out')).toBe(value);
  await reaches(run, INPUT, { pending: 0 });
  expect(await feed(run, { In: [99] })).toEqual({ Out: [99] });
  await expectAccounted(started);
});

test.each(KEPT)('%s at an unread output keeps %j, to be read after the stop', async (Overflow, kept) => {
  const description = { ...chain({ A: RELAY }, 'int32'), outputs: { Out: queue({ Overflow }) } };
  const started = await startWorkflow(description, { epochMessages: 4 });
  const { run } = started;
  await writeAll(run, range(40));
  await reaches(run, OUTPUT, { admitted: 40, pending: 3, dropped: { Overflow: 37 } });
  await run.stop();
  expect(await feed(run)).toEqual({ Out: kept });
  await expectAccounted(started);
});

test('MaxAge drops what has waited longer, and makes room', async () => {
  const clock = manualClock();
  const started = await startWorkflow(chain({ A: RELAY }, queue({ MaxAge: MINUTE })), { clock });
  const { run } = started;
  await run.parts.pause('A');
  await writeAll(run, [0, 1]);
  await reaches(run, INPUT, { pending: 2 });
  clock.advance(1);
  await run.write('In', 2);
  await reaches(run, INPUT, { pending: 3 });
  clock.advance(MINUTE);
  await run.parts.resume('A');
  expect(await feed(run, { In: range(9).slice(3) })).toEqual({ Out: range(9).slice(2) });
  expect(accountOf(run, INPUT).dropped).toEqual({ MaxAge: 2 });
  await expectAccounted(started);
});

test('MaxAge takes back a message that its reader already holds', async () => {
  const clock = manualClock();
  const description = { ...chain({ A: RELAY }, 'int32'), outputs: { Out: queue({ MaxAge: MINUTE }) } };
  const { run } = await startWorkflow(description, { clock });
  expect(await echo(run, 0)).toBe(0);
  await run.write('In', 1);
  await eventually(() => expect(run.probe('output', 'Out')).toBe(true));
  clock.advance(MINUTE + 1);
  await run.write('In', 2);
  await reaches(run, OUTPUT, { admitted: 3, dropped: { MaxAge: 1 } });
  expect(await feed(run)).toEqual({ Out: [2] });
});
