// What it costs to start, beside a Node process that does nothing.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { check, latency } from '../measure.js';

const cwd = fileURLToPath(new URL('../../..', import.meta.url));

function start(args, expected) {
  return latency(() => {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
    check(status === 0 && expected.test(stdout), `node ${args.join(' ')}: ${stdout}${stderr}`);
  });
}

export default [
  {
    name: 'start-import',
    title: 'Start Node and import mpai-ptf/verify',
    unit: 'ms',
    target: { atMost: 1.5 },
    setUp: () => ({
      us: start(
        [
          '--input-type=module',
          '-e',
          "import { Verifier } from 'mpai-ptf/verify'; console.log(Verifier.name)",
        ],
        /^Verifier/,
      ),
      floor: start(['--input-type=module', '-e', "console.log('bare')"], /^bare/),
    }),
  },
];
