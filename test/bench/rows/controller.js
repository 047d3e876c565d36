import { execFileSync } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { bareRoundTrip, roundTrips } from '../floor.js';
import { batchRate, check, latency, median, memory, timeEach } from '../measure.js';
import { ask, loadBench, openController, startBench } from '../workflows.js';

const BYTES = 'uint8[]';
const MIB = 2 ** 20;
const NUMBERED =
  'const numbered = (number) => { const data = Buffer.alloc(1024, number); data.writeUInt32BE(number); return data; };';

/** Is told a count, and answers with it once the other module has checked that many. */
const STREAM = {
  inputs: { In: 'int32' },
  outputs: { Out: 'int32' },
  kinds: {
    Source: {
      inputs: { In: 'int32' },
      outputs: { Data: BYTES },
      code: `${NUMBERED} export default function* ({ In }) { for (let left = In; left > 0; left--) yield { Data: numbered(left) }; }`,
    },
    Sink: {
      inputs: { Data: BYTES },
      outputs: { Out: 'int32' },
      code: `${NUMBERED} let [count, left] = [0, 0];
        export default ({ Data }) => {
          if (left === 0) count = left = Data.readUInt32BE();
          if (!numbered(left--).equals(Data)) throw new Error('wrong message');
          if (left === 0) return { Out: count };
        };`,
    },
  },
  modules: { A: 'Source', B: 'Sink' },
  lines: ['.In > A.In', 'A.Data > B.Data', 'B.Out > .Out'],
};

/** Sends one message at a time there and back, for the given milliseconds, and answers with the median of one way. */
const PING_PONG = {
  inputs: { In: 'int32' },
  outputs: { Out: 'float64' },
  kinds: {
    Ping: {
      inputs: { In: 'int32', Back: BYTES },
      outputs: { Out: 'float64', There: BYTES },
      code: `${NUMBERED} let serial = 0;
        export default { async main({ ports }) {
          for (let ms; (ms = await ports.read('In')) !== undefined; ) {
            const delays = [];
            for (const end = performance.now() + ms; performance.now() < end; ) {
              const [data, began] = [numbered(++serial), performance.now()];
              await ports.write('There', data);
              if (!data.equals(await ports.read('Back'))) throw new Error('wrong message');
              delays.push((performance.now() - began) / 2);
            }
            await ports.write('Out', delays.sort((a, b) => a - b)[delays.length >> 1]);
          }
        } };`,
    },
    Pong: {
      inputs: { In: BYTES },
      outputs: { Out: BYTES },
      code: 'export default ({ In }) => ({ Out: In });',
    },
  },
  modules: { A: 'Ping', B: 'Pong' },
  lines: ['.In > A.In', 'A.There > B.In', 'B.Out > A.Back', 'A.Out > .Out'],
};

/** Relays in a row, each of which adds one. */
function row(length) {
  const names = Array.from({ length }, (_, index) => `M${index}`);
  const ports = { inputs: { In: 'int32' }, outputs: { Out: 'int32' } };
  return {
    ...ports,
    kinds: { Step: { ...ports, code: 'export default ({ In }) => ({ Out: In + 1 });' } },
    modules: Object.fromEntries(names.map((name) => [name, 'Step'])),
    lines: ['.In', ...names.map((name) => `${name}.Out`)].map(
      (from, index) => `${from} > ${names[index] ?? ''}.${index < length ? 'In' : 'Out'}`,
    ),
  };
}

const PEAK = 'const peak = () => process.resourceUsage().maxRSS * 1024;';

/** A source, a relay and a sink, which say how far one message has raised the peak of their memory. */
const LARGE = {
  inputs: { In: 'int32' },
  outputs: { Source: 'float64', Relay: 'float64', Sink: 'float64' },
  kinds: {
    Source: {
      inputs: { In: 'int32' },
      outputs: { Data: BYTES, Grown: 'float64' },
      code: `${PEAK} const idle = peak(); export default function* ({ In }) { yield { Data: Buffer.alloc(In, 7) }; yield { Grown: peak() - idle }; }`,
    },
    Relay: {
      inputs: { In: BYTES },
      outputs: { Data: BYTES, Grown: 'float64' },
      code: `${PEAK} const idle = peak(); export default function* ({ In }) { yield { Data: In }; yield { Grown: peak() - idle }; }`,
    },
    Sink: {
      inputs: { In: BYTES },
      outputs: { Grown: 'float64' },
      code: `${PEAK} const idle = peak(); export default ({ In }) => ({ Grown: In.every((byte) => byte === 7) ? peak() - idle : -1 });`,
    },
  },
  modules: { Source: 'Source', Relay: 'Relay', Sink: 'Sink' },
  lines: [
    '.In > Source.In',
    'Source.Data > Relay.In',
    'Relay.Data > Sink.In',
    ...['Source', 'Relay', 'Sink'].map((name) => `${name}.Grown > .${name}`),
  ],
};

const ONCE = { warmUps: 0, rounds: 1 };

function streaming(name, title, target, options) {
  return {
    name,
    title,
    unit: 'a second',
    target,
    plan: { warmUps: 3, ms: 400 },
    async setUp({ defer }) {
      const run = await startBench(STREAM, defer, options);
      const us = batchRate(async (_, count) => check((await ask(run, count)) === count, 'the count'));
      return { us, floor: roundTrips(1024, bareRoundTrip) };
    },
  };
}

/** `sample(start, length, rows)` measures that many rows of that many modules. `control` adds ten short rows. */
function growth(name, title, unit, { control, ...plan }, sample) {
  return {
    name,
    title: `${title}: 100 modules, beside 10`,
    unit,
    target: { atMost: 10 },
    plan,
    async setUp({ brief, defer }) {
      const controller = await openController(defer);
      const side = async (length, rows = 1) => {
        const workflow = await loadBench(row(length), defer);
        return sample(() => controller.start(workflow), length, rows);
      };
      const [short, times] = brief ? [1, 2] : [10, 10];
      const sides = { us: await side(short * times), floor: await side(short) };
      return control ? { ...sides, 'ten of 10': await side(short, times) } : sides;
    },
  };
}

export default [
  streaming('module-rate', 'Module to module through the Controller, 1 KiB, each signed', { atLeast: 0.5 }),
  streaming('module-chain', 'The same in chain mode', undefined, { suite: { signing: 'chain' } }),
  {
    name: 'module-delay',
    title: 'Module to module, one message at a time',
    unit: 'ms',
    target: { atMost: 6 },
    plan: { warmUps: 3, ms: 400 },
    async setUp({ defer }) {
      const run = await startBench(PING_PONG, defer);
      return { us: ({ ms }) => ask(run, ms), floor: timeEach(roundTrips(1024, bareRoundTrip)) };
    },
  },
  {
    name: 'memory-module',
    title: 'Resident memory of a module that has passed a message, beside a bare Node process',
    unit: 'MiB',
    target: { atMost: 1.5 },
    plan: { warmUps: 0, rounds: 5 },
    async setUp({ defer }) {
      const ports = { inputs: { In: 'int32' }, outputs: { Out: 'float64' } };
      const kinds = {
        Size: { ...ports, code: 'export default () => ({ Out: process.memoryUsage.rss() });' },
      };
      const workflow = await loadBench(
        { ...ports, kinds, modules: { A: 'Size' }, lines: ['.In > A.In', 'A.Out > .Out'] },
        defer,
      );
      const controller = await openController(defer);
      const us = memory(async () => {
        const run = await controller.start(workflow);
        await ask(run, 0);
        return ask(run, 0).finally(() => run.stop());
      });
      return {
        us,
        floor: memory(() =>
          Number(execFileSync(process.execPath, ['-p', 'process.memoryUsage.rss()'], { env: {} })),
        ),
      };
    },
  },
  {
    name: 'memory-message',
    title: 'The most that a 64 MiB message adds to any one process, beside its size',
    unit: 'MiB',
    target: { atMost: 4 },
    plan: ONCE,
    async setUp({ brief, defer }) {
      const size = (brief ? 1 : 64) * MIB;
      const run = await startBench(LARGE, defer);
      const idle = process.memoryUsage.rss();
      await run.write('In', size);
      const [source, relay, sink] = await Promise.all(
        ['Source', 'Relay', 'Sink'].map((port) => run.read(port)),
      );
      check(sink >= 0, 'the message');
      const parts = { source, relay, sink, controller: process.resourceUsage().maxRSS * 1024 - idle };
      const sizes = { us: Math.max(...Object.values(parts)), floor: size, ...parts };
      return Object.fromEntries(Object.entries(sizes).map(([side, bytes]) => [side, memory(() => bytes)]));
    },
  },
  growth(
    'grow-modules-start',
    'Start and stop a workflow',
    'ms',
    { warmUps: 0, rounds: 3 },
    (start, length) =>
      async ({ clock }) => {
        const began = clock();
        const run = await start();
        check((await ask(run, 0)) === length, 'the sum');
        await run.stop();
        return clock() - began;
      },
  ),
  growth(
    'grow-modules-message',
    'One message through all of them',
    'ms',
    { warmUps: 2, rounds: 5, control: true },
    async (start, length, rows) => {
      const runs = await Promise.all(Array.from({ length: rows }, start));
      const once = latency(async (first) => {
        for (const run of runs) check((await ask(run, first)) === first + length, 'the sum');
      });
      // As many on each side. In equal times the shorter row would pass ten times more, and its code be warmer.
      return async () => {
        const delays = [];
        while (delays.length < 25) delays.push(await once({ ms: 0 }));
        return median(delays);
      };
    },
  ),
  growth(
    'grow-modules-memory',
    "What a run adds to the Controller's heap",
    'MiB',
    { warmUps: 1, rounds: 3 },
    (start) =>
      memory(async () => {
        const heap = () => globalThis.gc() ?? process.memoryUsage().heapUsed;
        // The last run's timers and closed pipes hold on to it for a moment.
        await setTimeout(200);
        const before = heap();
        const run = await start();
        await ask(run, 0);
        const added = heap() - before;
        await run.stop();
        return added;
      }),
  ),
];
