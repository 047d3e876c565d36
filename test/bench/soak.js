// Usage: npm run soak -- [messages]. Exits with 1 unless each arrives once and in order, and memory stays level.
import { fileURLToPath } from 'node:url';
import { Authority, Controller, loadWorkflow } from '../../dist/controller/index.js';

const PAUSES = 20;
const KEYS = 50;
const GROWTH_ALLOWED = 1.2;
/** A shorter run ends before the heaps have reached their working size. */
const LEAST_TO_JUDGE_MEMORY = 1_000_000;

const total = Number(process.argv[2] ?? 1_000_000);
if (!(total > 0 && total % 1000 === 0)) throw new TypeError('give a multiple of 1000');

const authority = await Authority.open({ data: null });
const controller = new Controller({ authority, epochMessages: total / KEYS });
const run = await controller.start(loadWorkflow(fileURLToPath(new URL('counter', import.meta.url))));
const began = performance.now();
await run.write('Total', total);
run.end();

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
}
await run.finished;
await authority.close();
if (received !== total) throw new Error(`${received} of ${total} messages came`);

const [early, late] = memory;
const growth = { controller: late.controller / early.controller, module: late.module / early.module };
const seconds = Math.round((performance.now() - began) / 1000);
console.log(JSON.stringify({ received, pauses, seconds, sandbox: controller.sandbox, early, late, growth }));
if (total >= LEAST_TO_JUDGE_MEMORY && Math.max(growth.controller, growth.module) > GROWTH_ALLOWED)
  throw new Error(`memory grew by more than ${GROWTH_ALLOWED} times`);
