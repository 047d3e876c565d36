// Usage: npm run soak -- [messages]. Exits with 1 unless each arrives once and in order,
// every pause and change of key took place, and memory stays level.
import { fileURLToPath } from 'node:url';
import { Authority, Controller, loadWorkflow } from '../../dist/controller/index.js';
import { meddle } from '../../dist/controller/wiretap.js';

const PAUSES = 20;
const KEYS = 50;
const GROWTH_ALLOWED = 1.2;
/** A shorter run ends before the heaps have reached their working size. */
const LEAST_TO_JUDGE_MEMORY = 1_000_000;

const total = Number(process.argv[2] ?? 1_000_000);
if (!(total > 0 && total % 1000 === 0)) throw new TypeError('give a multiple of 1000');

/** The keys that the module's messages name on the wire. Their reader refuses one that is under another key. */
const keys = new Set();
let isNewEpoch = false;
function noteKey(frame) {
  if (isNewEpoch && frame.kind === 'message')
    keys.add(JSON.parse(Buffer.from(frame.head)).Security.Encryption.KeyId);
  if (frame.kind !== 'control') isNewEpoch = frame.kind !== 'message';
  return [frame];
}
const wiretap = (module, pipe) => (module ? meddle(pipe, { fromModule: noteKey }) : pipe);

const authority = await Authority.open({ data: null });
const controller = new Controller({ authority, epochMessages: total / KEYS, wiretap });
const run = await controller.start(loadWorkflow(fileURLToPath(new URL('counter', import.meta.url))));
const began = performance.now();
await run.write('Total', total);

const memory = [];
let received = 0;
let pauses = 0;
for await (const { number, resident } of run.values('Tick')) {
  if (number !== ++received) throw new Error(`message ${number} came in place of ${received}`);
  if (number === total / 10 || number === total)
    memory.push({ controller: process.memoryUsage.rss(), module: resident });
  if ((number + total / PAUSES / 2) % (total / PAUSES) === 0) {
    await run.pause();
    if (run.state === 'Suspended') pauses++;
    await run.resume();
  }
  // No sooner, or the module could end ahead of the last pause.
  if (number === total) run.end();
}
await run.finished;
await authority.close();
if (received !== total) throw new Error(`${received} of ${total} messages came`);
if (pauses !== PAUSES) throw new Error(`${pauses} of ${PAUSES} pauses took place`);
if (keys.size < KEYS) throw new Error(`${keys.size} of ${KEYS} keys were used`);

const [early, late] = memory;
const growth = { controller: late.controller / early.controller, module: late.module / early.module };
const seconds = Math.round((performance.now() - began) / 1000);
console.log(
  JSON.stringify({
    received,
    pauses,
    keys: keys.size,
    seconds,
    sandbox: controller.sandbox,
    early,
    late,
    growth,
  }),
);
if (total >= LEAST_TO_JUDGE_MEMORY && Math.max(growth.controller, growth.module) > GROWTH_ALLOWED)
  throw new Error(`memory grew by more than ${GROWTH_ALLOWED} times`);
