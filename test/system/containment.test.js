import { expect, onTestFinished, test, vi } from 'vitest';
import { openStage } from '../aim/puppet.js';
import { descendantsOf, isAlive } from '../sandbox/modules.js';
import { echo, eventually } from '../support/workflows.js';

const FRAGILE = `
  import { writeSync } from 'node:fs';
  const head = Buffer.from('{"Type":"paused"}');
  const frame = Buffer.concat([Buffer.of(1, 0, 0, 0, 0, 0, 0, head.length, 0, 0, 0, 0), head]);
  const deeds = {
    crash: () => process.kill(process.pid, 'SIGKILL'),
    rubbish: () => void writeSync(3, 'this is no frame at all'),
    flood() { for (const frames = Buffer.concat(Array(50).fill(frame)); ; ) try { writeSync(3, frames); } catch {} },
    hang() { for (;;); },
  };
  export default ({ In }) => (deeds[In] ? deeds[In]() : { Out: In });`;

const workflow = (name, members) => ({
  name,
  inputs: ['In'],
  outputs: ['Out'],
  modules: { A: { inputs: ['In'], outputs: ['Out'], code: FRAGILE, ...members } },
  lines: ['.In > A.In', 'A.Out > .Out'],
});

test('under bubblewrap a module that misbehaves is replaced, leaves no process, and disturbs no other run', async () => {
  // The Controller's pings and its count of control messages go by the test's time.
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => {
    vi.useRealTimers();
    now.mockRestore();
  });
  const { start, refusals } = await openStage({ sandbox: 'bubblewrap', hangMs: 60_000 });
  const { run: other } = await start(workflow('Other'));
  const bystanders = descendantsOf(process.pid);
  const { run } = await start(workflow('Top', { RestartLimit: 4 }));
  for (const [index, deed] of ['crash', 'rubbish', 'flood', 'hang'].entries()) {
    const family = descendantsOf(process.pid).filter((pid) => !bystanders.includes(pid));
    expect(family.filter(isAlive).length).toBeGreaterThan(2);
    await run.write('In', deed);
    while (deed === 'hang' && run.parts.status('A') === 'ALIVE' && (await refusals()).length === index) {
      vi.advanceTimersByTime(5000);
      // A healthy party's answer to the ping comes ahead of this.
      expect(await echo(other, 'good')).toBe('good');
    }
    await eventually(() => expect(run.instances.get('A')).toBe(`Top/A/${run.id}.${index + 2}`));
    expect([await echo(run, 'again'), await echo(other, 'good')]).toEqual(['again', 'good']);
    await eventually(() => expect(family.filter(isAlive)).toEqual([]));
  }
  expect((await refusals()).map(({ Reason }) => Reason)).toEqual([
    'ModuleFailed',
    'ProtocolViolation',
    'LimitExceeded',
    'Timeout',
  ]);
});
