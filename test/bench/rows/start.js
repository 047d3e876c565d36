// What it costs to start, beside a Node process that does nothing.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { check, latency } from '../measure.js';

const cwd = fileURLToPath(new URL('../../..', import.meta.url));
const VERIFY =
  'dist/cli/main.js verify keys-example/plc-running.json --anchor keys-example/anchor.json --revocations keys-example/revocations.json --at 2026-09-25T22:00:10Z';

function start(args, expected = /^$/) {
  return latency(() => {
    // With no environment: a setting such as NODE_EXTRA_CA_CERTS slows the floor, and flatters the ratio.
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env: {}, encoding: 'utf8' });
    check(status === 0 && expected.test(stdout), `node ${args.join(' ')}: ${stdout}${stderr}`);
  });
}

const evaluate = (code) => start(['--input-type=module', '-e', code]);

export default [
  {
    name: 'start-command',
    title: 'Run ptf verify on a PLC and a list',
    unit: 'ms',
    target: { atMost: 2.5 },
    setUp: () => ({ us: start(VERIFY.split(' '), /valid .* not revoked/), floor: evaluate('0') }),
  },
  {
    name: 'start-import',
    title: 'Start Node and import mpai-ptf/verify',
    unit: 'ms',
    target: { atMost: 1.5 },
    setUp: () => ({
      us: evaluate("import { Verifier } from 'mpai-ptf/verify'"),
      floor: evaluate('0'),
      jose: evaluate("import { jwtVerify } from 'jose/jwt/verify'"),
    }),
  },
];
