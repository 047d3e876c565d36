import { expect, test } from 'vitest';
import { ALONE, demandFor, expectReported, openPort, testIsolation } from '../aim/isolation.js';
import { openStage } from '../aim/puppet.js';
import { refuses } from '../support/authority.js';

const sandbox = 'bubblewrap';
const confinement = 'sandbox=bubblewrap network=closed';

testIsolation(sandbox, { unseen: 'ENOENT', confinement });

test('a module reaches a loopback port only if it is granted the network', async () => {
  const { visitors, visit } = await openPort();
  const stage = await openStage({ sandbox, network: ['Top/B'] });
  const { run, ask, dare } = await stage.start({ modules: { A: {}, B: {} } });
  await refuses(ask('A', ...visit), 'ECONNREFUSED');
  expect(visitors).toEqual([]);
  expect(await dare('B', ...visit)).toBe('connected');
  await expectReported(stage, run, dare('A', ...visit), 'ModuleFailed');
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
