// Usage: npm run bench -- [--json] [--brief] [--cpu] [names]. See docs/performance.md.
// A missed target is only shown. A wrong result, like any other error, ends the run with status 1.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { check, median } from './measure.js';

const ROWS = new URL('rows/', import.meta.url);
const FULL = { warmUps: 2, rounds: 9, ms: 200 };
const BRIEF = { warmUps: 0, rounds: 1, ms: 10 };

const flag = { type: 'boolean', default: false };
const { values: flags, positionals: names } = parseArgs({
  options: { json: flag, brief: flag, cpu: flag, here: flag },
  allowPositionals: true,
});

function cpuClock() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Every side once a round, in an order that rotates, so that a change of load falls on all alike. */
async function sample(sides, { warmUps, rounds, ms }) {
  const clock = flags.cpu ? cpuClock : () => performance.now();
  const order = Object.keys(sides);
  const samples = Object.fromEntries(order.map((side) => [side, []]));
  for (let round = -warmUps; round < rounds; round++) {
    for (const side of order) {
      const value = await sides[side]({ ms, clock });
      check(Number.isFinite(value), `${side} measured ${value}`);
      if (round >= 0) samples[side].push(value);
    }
    order.push(order.shift());
  }
  return samples;
}

const summary = (values) => ({ median: median(values), min: Math.min(...values), max: Math.max(...values) });

async function measure({ name, title, unit, target, plan, setUp }) {
  const cleanUps = [];
  try {
    const sides = await setUp({ brief: flags.brief, defer: (cleanUp) => cleanUps.unshift(cleanUp) });
    const samples = await sample(sides, flags.brief ? BRIEF : { ...FULL, ...plan });
    const figures = Object.entries(samples).map(([side, values]) => {
      const ratios = samples.floor && values.map((value, round) => value / samples.floor[round]);
      return [side, { ...summary(values), ratio: ratios && summary(ratios) }];
    });
    const result = { name, title, unit, target, sides: Object.fromEntries(figures) };
    if (!target) return result;
    const { atLeast = -Infinity, atMost = Infinity } = target;
    const ratio = result.sides.us.ratio.median;
    return { ...result, met: ratio >= atLeast && ratio <= atMost };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

/** In a process of its own, so that no row inherits the heap or the compiled code of another. */
function measureApart(group, name) {
  const passed = ['brief', 'cpu'].filter((each) => flags[each]).map((each) => `--${each}`);
  const script = [fileURLToPath(import.meta.url), '--here', ...passed, group, name];
  const { status, stdout } = spawnSync(process.execPath, ['--expose-gc', ...process.execArgv, ...script], {
    stdio: ['ignore', 'pipe', 'inherit'],
    encoding: 'utf8',
  });
  if (status !== 0) fail(`${name} failed`);
  return JSON.parse(stdout.trimEnd().split('\n').at(-1));
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const digits = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });
const spread = (of) => `${digits(of.median)} (${digits(of.min)} to ${digits(of.max)})`;

function show({ name, title, unit, target, sides, met }) {
  console.log(`\n${name}: ${title}`);
  for (const [side, figure] of Object.entries(sides)) {
    const ratio = figure.ratio && side !== 'floor' ? `ratio ${spread(figure.ratio)}` : '';
    console.log(`  ${side.padEnd(12)}${`${spread(figure)} ${unit}`.padEnd(48)}${ratio}`.trimEnd());
  }
  if (!target) return;
  const bound = 'atLeast' in target ? `at least ${target.atLeast}` : `at most ${target.atMost}`;
  console.log(`  ${'target'.padEnd(12)}${bound}: ${met ? 'met' : 'MISSED'}`);
}

const rowsOf = async (group) => (await import(new URL(`${group}.js`, ROWS))).default;

/** A name selects the group of that name, and every row whose name starts with it. */
async function select() {
  const all = [];
  for (const file of readdirSync(ROWS).sort()) {
    const group = file.replace(/\.js$/, '');
    for (const { name } of await rowsOf(group)) all.push({ group, name });
  }
  const selects = (wanted, { group, name }) => group === wanted || name.startsWith(wanted);
  const unknown = names.find((wanted) => !all.some((row) => selects(wanted, row)));
  if (unknown) fail(`no row is named ${unknown}; there are: ${all.map(({ name }) => name).join(', ')}`);
  return all.filter((row) => names.length === 0 || names.some((wanted) => selects(wanted, row)));
}

if (flags.here) {
  const [group, name] = names;
  console.log(JSON.stringify(await measure((await rowsOf(group)).find((row) => row.name === name))));
} else {
  const selected = await select();
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${digits(totalmem() / 2 ** 30)} GiB`;
  const setting = { machine, node: process.version, clock: flags.cpu ? 'cpu' : 'wall', brief: flags.brief };
  if (!flags.json) {
    console.log(`${machine}, Node ${setting.node}, ${setting.clock} time. Median (least to greatest).`);
    if (flags.brief) console.log('A brief run shows that the benchmarks work. Its figures mean nothing.');
  }
  const rows = [];
  for (const { group, name } of selected) {
    rows.push(measureApart(group, name));
    if (!flags.json) show(rows.at(-1));
  }
  if (flags.json) console.log(JSON.stringify({ ...setting, rows }, null, 2));
}
