import { expect, onTestFinished, test, vi } from 'vitest';
import { HOUR } from '../../src/encoding/time.js';
import { chain, echo, OPERATOR, refusal, startWorkflow } from '../support/workflows.js';

test('a policy that is stored during a run binds a module at the renewal of its credentials', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const { run, authority, issued, refusals, alive } = await startWorkflow(chain());
  const id = run.instances.get('A');
  const demandRoleOf = (ID) =>
    authority.policies.set(
      {
        PolicyID: 'roles',
        Target: { Type: 'AIMInstance', ID },
        Constraints: [{ Name: 'RequiredRole', Value: 'Controller' }],
      },
      OPERATOR,
    );
  await demandRoleOf('Top/B/*');
  const before = (await issued(id)).length;
  vi.advanceTimersByTime(HOUR);
  // It waits its turn behind the renewal, and changes nothing.
  await run.resume();
  expect(await issued(id)).toHaveLength(before + 1);

  await demandRoleOf('Top/A/*');
  expect(await echo(run, 'good')).toBe('good');
  vi.advanceTimersByTime(HOUR);
  await expect(run.finished).rejects.toEqual(refusal('PolicyViolation:RequiredRole', '^the module "A"'));
  expect((await refusals()).at(-1)).toMatchObject({
    Target: id,
    Reason: expect.stringMatching('RequiredRole'),
  });
  expect([(await issued(id)).at(-1).state, alive()]).toEqual(['Terminated', []]);
});
