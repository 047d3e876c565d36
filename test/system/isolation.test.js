import { expect, test } from 'vitest';
import { ALONE, demandFor, expectReported, openPort, testIsolation, violationsOf } from '../aim/isolation.js';
import { openStage } from '../aim/puppet.js';
import { refuses } from '../support/authority.js';
import { eventually } from '../support/workflows.js';

const sandbox = 'bubblewrap';
const confinement = 'sandbox=bubblewrap network=closed';
const TRIED_NETWORK =
  'A SandboxViolation: the module "A": it tried to use the network, which it was not granted';

testIsolation(sandbox, { unseen: 'ENOENT', confinement });

test('a module reaches a loopback port only if it is granted the network', async () => {
  const { visitors, visit } = await openPort();
  const stage = await openStage({ sandbox, network: ['Top/B'] });
  const { run, ask, dare } = await stage.start({ modules: { A: {}, B: {} } });
  await refuses(ask('A', ...visit), 'ECONNREFUSED');
  expect(visitors).toEqual([]);
  await eventually(async () => expect(await violationsOf(stage)).toEqual([TRIED_NETWORK]));
  expect(await dare('B', ...visit)).toBe('connected');
  await expectReported(stage, run, dare('A', ...visit), 'ModuleFailed');
  expect(await violationsOf(stage)).toEqual([TRIED_NETWORK]);
});

test('an attempt on the network is reported though a child makes it, and the module ends at once', async () => {
  const [, port] = (await openPort()).visit;
  const stage = await openStage({ sandbox });
  const { run, dare } = await stage.start(ALONE);
  const sneak = (_, port) => {
    const code = `require('net').connect(${port}, '127.0.0.1').on('error', () => {})`;
    process.getBuiltinModule('child_process').spawnSync('node', ['-e', code]);
    process.exit();
  };
  await expectReported(stage, run, dare('A', sneak, port), 'ModuleFailed');
  expect(await violationsOf(stage)).toEqual([TRIED_NETWORK]);
});

test("a module's own /tmp and its own loopback are no violation", async () => {
  const stage = await openStage({ sandbox });
  const { run, ask, dare } = await stage.start(ALONE);
  await dare('A', ({ fs }) => fs.mkdirSync('/tmp/cache/deep', { recursive: true }));
  for (const path of ['/tmp/none', '/tmp/cache/none'])
    await refuses(
      ask('A', ({ fs }, path) => fs.readFileSync(path), path),
      'ENOENT',
    );
  const talk = ({ net }) =>
    new Promise((resolve) => {
      const server = net.createServer(() => resolve('heard'));
      server.listen(0, '127.0.0.1', () => net.connect(server.address().port, '127.0.0.1'));
    });
  expect(await dare('A', talk)).toBe('heard');
  await run.stop();
  expect(await stage.refusals()).toEqual([]);
});

test('a policy that requires a closed network overrules a grant', async () => {
  const { start, demand } = await openStage({ sandbox, network: ['Top/A'] });
  await demand(demandFor(confinement));
  await refuses(start(ALONE), 'InvalidEvidenceHash');
});

test("a package cannot ask for more memory than the operator's ceiling", async () => {
  const greedy = {
    modules: { A: { ResourcePolicies: [{ Name: 'Memory', Minimum: '1.1 GB' }] } },
  };
  const [capped, raised] = await Promise.all(
    [undefined, '2 GB'].map((Memory) => openStage({ sandbox: 'bubblewrap', ceilings: { Memory } })),
  );
  await Promise.all([capped.publish(greedy, 'p'), raised.publish(greedy, 'p')]);
  await refuses(capped.start('p'), 'ResourceExceeded');
  expect((await raised.start('p')).run.state).toBe('Running');
});
