// Usage: npm run fuzz -- [targets] [--seconds=N] [--seed=N] [--path=P]. See docs/development.md.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { startVitest } from 'vitest/node';

const { values, positionals: names } = parseArgs({
  options: {
    seconds: { type: 'string', default: '15' },
    seed: { type: 'string', default: String(randomInt(2 ** 31)) },
    path: { type: 'string' },
  },
  allowPositionals: true,
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0) || !Number.isInteger(seed))
  throw new Error('--seconds takes a positive number, and --seed an integer');
if (values.path && names.length !== 1) throw new Error('--path replays an input of one target; name it');

const targets = names.filter((name) => name !== 'limits');
const files = [
  ...(names.length === 0 || targets.length > 0 ? ['test/fuzz/parsers.test.js'] : []),
  ...(names.length === 0 || names.includes('limits') ? ['test/fuzz/limits.test.js'] : []),
];
const env = { PTF_FUZZ: JSON.stringify({ names: targets, seconds, seed, path: values.path }) };
await startVitest('test', files, { run: true, env, disableConsoleIntercept: true });
