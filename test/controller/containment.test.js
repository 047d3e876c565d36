import { afterEach, describe, expect, test, vi } from 'vitest';
import { createExchangeMetadata } from '../../src/objects/data-terms.js';
import { auditRecords, manualClock } from '../support/index.js';
import {
  accountOf,
  chain,
  echo,
  eventually,
  expectAccounted,
  feed,
  OPERATOR,
  openController,
  RELAY,
  range,
  refusal,
  startWorkflow,
  writeWorkflow,
} from '../support/workflows.js';

/** Passes values on, unless one names a misdeed. It moves its own clock in place of taking time. */
const FRAGILE = `
  let skipped = 0;
  const now = performance.now.bind(performance);
  performance.now = () => now() + skipped;
  const deeds = {
    crash: () => process.exit(1),
    rubbish: () => void writeSync(3, 'this is no frame at all'),
    spin() { note('stuck'); for (;;); },
    stall() { note('stuck'); skipped += 1e9; return new Promise(() => {}); },
    slow() { skipped += 1e6; return { Out: 'slow' }; },
    flood() {
      const head = Buffer.from('{"Type":"paused"}');
      const frame = Buffer.concat([Buffer.of(1, 0, 0, 0, 0, 0, 0, head.length, 0, 0, 0, 0), head]);
      for (const frames = Buffer.concat(Array(50).fill(frame)); ; ) try { writeSync(3, frames); } catch {}
    },
    hoard() { globalThis.hoard = Buffer.alloc(300 << 20, 1); },
  };
  export default ({ In }) => (deeds[In] ? deeds[In]() : { Out: In });
`;

/** A row of modules, with these members in the metadata of A. */
function workflow({ OnDegraded, ...members }, codes = { A: FRAGILE }, type = 'string') {
  const description = { ...chain(codes, type), members: { OnDegraded } };
  description.modules.A.members = members;
  return description;
}

const reasons = async (refusals) => (await refusals()).map(({ Reason }) => Reason.split(': ')[0]);
const becomes = (run, status) => eventually(() => expect(run.parts.status('A')).toBe(status));

async function expectRestarted(run, count) {
  await eventually(() => expect(run.instances.get('A')).toBe(`Top/A/${run.id}.${count + 1}`));
  expect(await echo(run, 'again')).toBe('again');
  expect(run.parts.status('A')).toBe('ALIVE');
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('a module that misbehaves', () => {
  const control = (message, times) => `
    const head = Buffer.from('${JSON.stringify(message)}');
    const frame = Buffer.concat([Buffer.of(1, 0, 0, 0, 0, 0, 0, head.length, 0, 0, 0, 0), head]);
    export default () => { for (let sent = 0; sent < ${times}; ) try { writeSync(3, frame); sent++; } catch {} };`;

  test.each([
    [{ Type: 'idle', Seen: 999 }, 30_000, 'LimitExceeded'],
    [{ Type: 'failed', Reason: 'RevokedCredential' }, 1, 'ModuleFailed'],
  ])('by sending %j %i times fails as %s', async (message, times, code) => {
    vi.spyOn(performance, 'now').mockReturnValue(0);
    const { run } = await startWorkflow(chain({ A: control(message, times) }));
    await run.write('In', 'go');
    await expect(run.finished).rejects.toEqual(refusal(code));
  });

  test('is restarted up to its RestartLimit, whatever it did, while another workflow goes on', async () => {
    // The Controller's pings and its count of control messages go by the test's time.
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    vi.spyOn(performance, 'now').mockReturnValue(0);
    const started = await startWorkflow(workflow({ RestartLimit: 5 }), { hangMs: 60_000 });
    const { run, start, notes, refusals, issued, alive } = started;
    const other = await start(writeWorkflow({ ...chain(), name: 'Other' }).folder);
    for (const [index, deed] of ['crash', 'rubbish', 'flood', 'spin', 'stall'].entries()) {
      const id = run.instances.get('A');
      await run.write('In', deed);
      if (index >= 3) await eventually(() => expect(notes('A')).toHaveLength(index - 2));
      while (index >= 3 && run.instances.get('A') === id && run.parts.status('A') === 'ALIVE') {
        vi.advanceTimersByTime(5000);
        // A healthy party's answer to the ping comes ahead of this.
        expect(await echo(other, deed)).toBe(deed);
      }
      await expectRestarted(run, index + 1);
      expect((await issued(id)).at(-1).state).toBe('Terminated');
      expect(alive()).toHaveLength(1);
    }
    await expect(echo(run, 'crash')).rejects.toEqual(refusal('ModuleFailed', '^the module "A"'));
    expect(await reasons(refusals)).toEqual([
      'ModuleFailed',
      'ProtocolViolation',
      'LimitExceeded',
      'Timeout',
      'Timeout',
      'ModuleFailed',
    ]);
    await expectAccounted(started);
    expect(await feed(other, { In: ['last'] })).toEqual({ Out: ['last'] });
  });

  test.each(['StopAIM', 'Continue'])(
    'is left dead under %s, and the other modules go on',
    async (OnDegraded) => {
      const ports = { inputs: { In: 'string' }, outputs: { Out: 'string' } };
      const started = await startWorkflow({
        inputs: ports.inputs,
        outputs: { Out: 'string', Other: 'string' },
        members: { OnDegraded },
        modules: { A: { ...ports, code: FRAGILE }, B: { ...ports, code: RELAY } },
        lines: ['.In > A.In', '.In > B.In', 'A.Out > .Out', 'B.Out > .Other'],
      });
      const { run, refusals } = started;
      expect(await echo(run, 'good')).toBe('good');
      expect(await echo(run, 'crash')).toBeUndefined();
      expect([run.state, run.parts.status('A'), run.parts.status('B')]).toEqual(['Running', 'DEAD', 'ALIVE']);
      const In = range(40).map(String);
      expect(await feed(run, { In })).toEqual({ Out: [], Other: ['good', 'crash', ...In] });
      expect(accountOf(run, '.In > A.In')).toMatchObject({ admitted: 42, dropped: { NoReader: 40 } });
      expect(await reasons(refusals)).toEqual(['ModuleFailed']);
      await expectAccounted(started);
    },
  );

  test('holds nobody up if its successor fails as it loads', async () => {
    const A = `import { existsSync, writeFileSync } from 'node:fs';
      if (existsSync('ran')) process.exit(1);
      writeFileSync('ran', '');
      ${FRAGILE}`;
    const { run, refusals } = await startWorkflow(
      workflow({ RestartLimit: 1, OnDegraded: 'StopAIM' }, { A }),
    );
    expect(await echo(run, 'crash')).toBeUndefined();
    expect(await feed(run, { In: range(40).map(String) })).toEqual({ Out: [] });
    expect(await reasons(refusals)).toEqual(['ModuleFailed', 'ModuleFailed']);
  });

  test('is ended above its Maximum of memory', async () => {
    const ResourcePolicies = [{ Name: 'Memory', Maximum: '200 MB' }];
    const { run, alive } = await startWorkflow(workflow({ ResourcePolicies }));
    expect(await echo(run, 'good')).toBe('good');
    await expect(echo(run, 'hoard')).rejects.toEqual(refusal('ResourceExceeded', '^the module "A".*memory'));
    expect(alive()).toEqual([]);
  });

  test("is not started if its Minimum is above the Controller's Maximum", async () => {
    const { folder, pids } = writeWorkflow(
      workflow({ ResourcePolicies: [{ Name: 'Memory', Minimum: '300 MB' }] }),
    );
    const { controller, start } = await openController();
    controller.resources.set('Memory', { maximum: '200 MB' });
    await expect(start(folder)).rejects.toEqual(refusal('ResourceExceeded', 'Minimum'));
    expect(pids()).toEqual([]);
  });
});

describe('three missed Deadlines running', () => {
  async function missThree(members) {
    const started = await startWorkflow(workflow({ Deadline: 100_000, ...members }));
    const { run } = started;
    for (const value of ['slow', 'slow', 'quick', 'slow', 'slow', 'quick', 'slow', 'slow'])
      expect(await echo(run, value)).toBe(value);
    expect(run.parts.status('A')).toBe('ALIVE');
    await run.write('In', 'slow');
    return started;
  }

  test('end the run under StopModule', async () => {
    const { run } = await missThree({ OnDegraded: 'StopModule' });
    await expect(run.finished).rejects.toEqual(refusal('Timeout', 'Deadline'));
  });

  test('use up a restart under StopAIM, and then end the module', async () => {
    const { run } = await missThree({ OnDegraded: 'StopAIM', RestartLimit: 1 });
    expect(await run.read('Out')).toBe('slow');
    await expectRestarted(run, 1);
    for (const _ of range(3)) await echo(run, 'slow');
    await becomes(run, 'DEAD');
    await run.stop();
  });

  test('leave the module at work under Continue', async () => {
    const { run, refusals } = await missThree({ OnDegraded: 'Continue' });
    await becomes(run, 'DEGRADED');
    expect(await feed(run, { In: ['more'] })).toEqual({ Out: ['slow', 'more'] });
    expect(await reasons(refusals)).toEqual(['Timeout']);
  });
});

describe('a module that is killed mid-stream', () => {
  test.each([
    ['StopModule', 0, 'WorkflowStopped'],
    ['StopAIM', 0, 'ReaderFailed'],
    ['StopModule', 1, 'ReaderFailed'],
  ])('under %s with %i restarts, has its queue dropped as %s', async (OnDegraded, RestartLimit, cause) => {
    const started = await startWorkflow(workflow({ OnDegraded, RestartLimit }), { epochMessages: 2 });
    const { run, pids } = started;
    expect(await echo(run, 'first')).toBe('first');
    await run.parts.pause('A');
    for (const value of range(5)) await run.write('In', `${value}`);
    await eventually(() => expect(accountOf(run, '.In > A.In')).toMatchObject({ delivered: 1, pending: 5 }));
    process.kill(pids()[0], 'SIGKILL');
    if (RestartLimit > 0) await expectRestarted(run, 1);
    else await becomes(run, 'DEAD');
    await run.stop().catch(() => {});
    expect(run.state).toBe(cause === 'ReaderFailed' ? 'Terminated' : 'Failed');
    expect(accountOf(run, '.In > A.In').dropped).toEqual({ [cause]: 5 });
    await expectAccounted(started);
  });

  test('at full flow, no message comes twice or out of order, and each that is missing is counted', async () => {
    const A =
      'export default ({ In }) => { if (In % 100 === 50) process.kill(process.pid, "SIGKILL"); return { Out: In }; }';
    const started = await startWorkflow(workflow({ RestartLimit: 2 }, { A, B: RELAY }, 'int32'), {
      epochMessages: 7,
    });
    const { run } = started;
    const { Out } = await feed(run, { In: range(250) });
    expect(Out).toEqual([...new Set(Out)].sort((a, b) => a - b));
    expect(Out.at(-1)).toBe(249);
    const { admitted, delivered } = accountOf(run, '.In > A.In');
    expect(admitted).toBe(250);
    expect(250 - delivered).toBeLessThanOrEqual(2 * 16);
    expect(accountOf(run, 'A.Out > B.In')).toMatchObject({ admitted: Out.length, delivered: Out.length });
    await expectAccounted(started);
  });
});

test('a stopped module holds its senders up until it is started, or the run is stopped', async () => {
  const { run } = await startWorkflow(chain());
  const stop = async () => {
    await run.parts.stop('A');
    await eventually(() => expect(run.probe('input', 'In')).toBe(false));
  };
  await stop();
  const [value] = await Promise.all([echo(run, 'kept'), run.parts.start('A')]);
  expect(value).toBe('kept');
  await stop();
  await Promise.all([run.write('In', 'lost'), run.stop()]);
  expect(accountOf(run, '.In > A.In')).toMatchObject({ delivered: 1, dropped: { NoReader: 1 } });
});

describe("the operator's word", () => {
  const LENIENT = { RestartLimit: 3, OnDegraded: 'Continue' };

  test('a revoked module is not restarted, and what it had queued is dropped', async () => {
    const started = await startWorkflow(workflow(LENIENT, { A: RELAY, B: RELAY }));
    const { run, authority, notes, pids, refusals } = started;
    expect(await echo(run, 'good')).toBe('good');
    await run.parts.pause('B');
    for (const value of ['a', 'b', 'c']) await run.write('In', value);
    await eventually(() => expect(accountOf(run, 'A.Out > B.In').admitted).toBe(4));
    await authority.revoke({ instanceId: run.instances.get('A') }, OPERATOR);
    await becomes(run, 'DEAD');
    await run.stop();
    expect([notes('B'), pids().length]).toEqual([['good'], 2]);
    expect(accountOf(run, 'A.Out > B.In').dropped).toEqual({ SenderRevoked: 3 });
    expect(await reasons(refusals)).toContain('RevokedCredential');
    await expectAccounted(started);
  });

  test('a suspended module does not get a new ID by dying', async () => {
    const { run, authority, pids } = await startWorkflow(workflow(LENIENT));
    await authority.issueLifecycle({ instanceId: run.instances.get('A'), state: 'Suspended' }, OPERATOR);
    process.kill(pids()[0], 'SIGKILL');
    await becomes(run, 'DEAD');
    expect(pids()).toHaveLength(1);
  });

  test('a stored policy binds a module from its next resume, and at every start', async () => {
    const { run, authority, start, folder, notes } = await startWorkflow(chain());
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
    await run.pause();
    await run.resume();
    expect(await echo(run, 'good')).toBe('good');
    await demandRoleOf('Top/A/*');
    await run.pause();
    const refused = refusal(expect.stringMatching(/^PolicyViolation/), '^the module "A"');
    await expect(run.resume()).rejects.toEqual(refused);
    await expect(start(folder)).rejects.toEqual(refused);
    expect(notes('A')).toEqual(['good']);
  });
});

describe('the terms of data', () => {
  const TYPE = 'OSD-BTO-V1.5';
  const data = (fields) => ({
    Header: TYPE,
    Text: 'hidden words',
    DataXMData: createExchangeMetadata({ dataId: 'd', source: 'Top', ...fields }),
  });

  test.each([
    ['Authorisations', { authorised: ['Top'] }, 1],
    ['NoOnwardSharing', { terms: { NoOnwardSharing: true } }, 2],
    ['RetentionLimit', { terms: { RetentionLimit: 'PT20M' } }, 1],
  ])('%s binds a module', async (term, fields, seen) => {
    // Its own clock is half an hour ahead of the sender's, as if the value had waited that long.
    const A = `export default ({ In }) => { note(1); const now = Date.now; Date.now = () => now() + 18e5; return { Out: In }; }`;
    const clock = manualClock();
    const { run, notes, authority } = await startWorkflow(chain({ A }, TYPE), { clock });
    const allowed = data({ authorised: ['A', 'Top'], terms: { RetentionLimit: 'P1D' }, now: clock() });
    expect(await echo(run, allowed)).toEqual(allowed);
    await expect(echo(run, data({ ...fields, now: clock() }))).rejects.toEqual(
      refusal(`PolicyViolation:${term}`, '^the module "A"'),
    );
    expect(notes('A')).toHaveLength(seen);
    expect(JSON.stringify(await auditRecords(authority))).not.toContain('hidden');
  });
});
