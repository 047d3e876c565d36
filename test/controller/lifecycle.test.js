import { createHash } from 'node:crypto';
import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { loadWorkflow } from '../../src/controller/index.js';
import { HOUR, MINUTE } from '../../src/encoding/time.js';
import { measure } from '../../src/sandbox/measure.js';
import { EXAMPLE, manualClock } from '../support/index.js';
import {
  chain,
  echo,
  eventually,
  feed,
  headOf,
  keepIn,
  OPERATOR,
  openController,
  RELAY,
  range,
  refusal,
  startWorkflow,
  writeWorkflow,
} from '../support/workflows.js';

const sha256 = (data) => createHash('sha256').update(data).digest('hex').toUpperCase();
const hex = (bytes) => Buffer.from(bytes).toString('hex').toUpperCase();
const states = (issued) => issued.map(({ state }) => state);

function fingerprintOf(folder) {
  const files = readdirSync(folder, { recursive: true }).filter((path) =>
    statSync(join(folder, path)).isFile(),
  );
  return sha256(
    files
      .sort()
      .map((path) => `${path} ${sha256(readFileSync(join(folder, path)))}\n`)
      .join(''),
  );
}

test('each module has its own process and keys, and none of the environment', async () => {
  const code = ({ In }) => ({ Out: [...In, JSON.stringify({ pid: process.pid, env: process.env })] });
  const sent = [];
  const tap = { fromModule: keepIn(sent) };
  const { run } = await startWorkflow(chain({ A: code, B: code }, 'string[]'), {
    meddlers: { '': tap, A: tap, B: tap },
  });
  const [a, b] = (await echo(run, [])).map(JSON.parse);
  expect(new Set([a.pid, b.pid, process.pid]).size).toBe(3);
  // macOS adds a variable of its own to every process.
  expect(Object.keys({ ...a.env, ...b.env }).filter((name) => !name.startsWith('__CF'))).toEqual([]);
  const hellos = sent.map(headOf).filter(({ Type }) => Type === 'hello');
  const keys = hellos.flatMap(({ CII, Announcement }) => [
    CII.Integrity.Fingerprint.Value,
    Announcement.AgreementKey.x,
  ]);
  expect(new Set(keys).size).toBe(6);
});

test('each module is enrolled, and gets a PLC with its fingerprint at every start, pause, resume and stop', async () => {
  const { start, authority, issued, refusals } = await openController();
  const run = await start(EXAMPLE);
  const seen = [run.state];
  for (const step of ['pause', 'pause', 'resume', 'resume', 'stop', 'stop']) {
    await run[step]();
    seen.push(run.state);
  }
  expect(seen).toEqual([
    'Running',
    'Suspended',
    'Suspended',
    'Running',
    'Running',
    'Terminated',
    'Terminated',
  ]);
  expect([...run.instances.keys()]).toEqual(['Split', 'Redact', 'Report']);
  for (const [name, id] of run.instances) {
    const notes = await issued(id);
    const { Subject } = await authority.credential(notes[0].instanceCredentialId);
    expect(Subject).toEqual({ InstanceType: 'AIMInstance', InstanceID: id, Specification: name });
    const plcs = await Promise.all(notes.map((note) => authority.credential(note.lifecycleCredentialId)));
    expect(plcs.map((plc) => plc.LifecycleState)).toEqual([
      'Created',
      'Running',
      'Suspended',
      'Running',
      'Terminated',
    ]);
    const Value = Buffer.from(fingerprintOf(join(EXAMPLE, name.toLowerCase())), 'hex').toString('base64url');
    for (const plc of plcs)
      expect(plc.Evidence).toMatchObject([
        { Type: 'AIF-EVID-CODE-HASH', Value },
        { Type: 'AIF-EVID-ENVIRONMENT' },
      ]);
    expect(await authority.verify(plcs.at(-1))).toMatchObject({ valid: true, state: 'Terminated' });
  }
  expect(await refusals()).toEqual([]);
});

describe('measuring', () => {
  /** A module whose entry is in a folder below its metadata. */
  function moduleWith(binaryName = 'bin/index.js') {
    const { folder: top } = writeWorkflow(chain());
    const folder = join(top, 'A');
    for (const name of ['bin', 'lib', '.git']) {
      mkdirSync(join(folder, name));
      if (name !== '.git' || binaryName.startsWith(name)) writeFileSync(join(folder, name, 'index.js'), name);
    }
    const [module] = loadWorkflow(top).modules;
    const measured = async () =>
      hex(
        (
          await measure({
            ...module,
            implementations: [{ architecture: 'Any', operatingSystem: 'Any', binaryName }],
          })
        ).fingerprint,
      );
    return { measured, folder, at: (path) => join(folder, path) };
  }

  test.each([
    ['the entry', (at) => appendFileSync(at('bin/index.js'), ' ')],
    ["a file beside the entry's folder", (at) => appendFileSync(at('lib/index.js'), ' ')],
    ['the metadata', (at) => appendFileSync(at('aim.json'), ' ')],
    ['a new, empty, hidden file', (at) => writeFileSync(at('.env'), '')],
    ['a name', (at) => renameSync(at('lib'), at('lib2'))],
    ['a link', (at) => symlinkSync('lib/index.js', at('link'))],
  ])('the fingerprint changes with %s', async (_, change) => {
    const { measured, folder, at } = moduleWith();
    const before = await measured();
    expect(before).toBe(fingerprintOf(folder));
    change(at);
    expect(await measured()).not.toBe(before);
  });

  test.each([
    ['../top.js', 'MalformedMetadata', (at) => writeFileSync(at('../top.js'), '')],
    ['link.js', 'MalformedMetadata', (at) => symlinkSync('../top.json', at('link.js'))],
    ['.git/index.js', 'MalformedMetadata'],
    ['folder.js', 'MalformedMetadata', (at) => mkdirSync(at('folder.js'))],
    ['index.js', 'MalformedMetadata', (at) => writeFileSync(at('two\nlines'), '')],
    ['missing.js', 'UnreadableFile'],
    ['aim.json', 'MalformedMetadata'],
  ])('%s is refused as %s', async (binaryName, code, prepare) => {
    const { measured, at } = moduleWith(binaryName);
    prepare?.(at);
    await expect(measured()).rejects.toEqual(refusal(code, '"A"'));
  });
});

describe('as time passes', () => {
  afterEach(() => vi.useRealTimers());

  function fakeTime() {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const clock = manualClock();
    async function pass(ms) {
      clock.advance(ms);
      await vi.advanceTimersByTimeAsync(ms);
    }
    return { clock, pass };
  }

  test('credentials are renewed for days, also during a pause', async () => {
    const { clock, pass } = fakeTime();
    const { run, issued, refusals } = await startWorkflow(chain(), { clock });
    for (const step of range(100)) {
      const paused = step >= 50 && step < 55;
      await pass(31 * MINUTE);
      // Either waits its turn behind the renewal.
      await (paused ? run.pause() : run.resume());
      if (!paused) expect(await echo(run, `${step}`)).toBe(`${step}`);
    }
    expect((await issued(run.instances.get('A'))).filter((note) => note.instanceCredentialId)).toHaveLength(
      101,
    );
    expect(await refusals()).toEqual([]);
  });

  test('an expired PLC refuses the next message', async () => {
    const clock = manualClock();
    const { run, notes, refusals } = await startWorkflow(chain(), { clock });
    clock.advance(HOUR - 1);
    expect(await echo(run, 'in time')).toBe('in time');
    clock.advance(2);
    await expect(echo(run, 'late')).rejects.toEqual(refusal('ExpiredLifecycleCredential'));
    expect(notes('A')).toEqual(['in time']);
    expect(await refusals()).toMatchObject([
      { Reason: expect.stringMatching(/^ExpiredLifecycleCredential/) },
    ]);
  });

  test("a renewal does not let a resume lift the operator's suspension", async () => {
    const { clock, pass } = fakeTime();
    const { run, authority, issued } = await startWorkflow(chain(), { clock });
    const instanceId = run.instances.get('A');
    await authority.issueLifecycle({ instanceId, state: 'Suspended' }, OPERATOR);
    await pass(31 * MINUTE);
    await expect(run.pause().then(() => run.resume())).rejects.toEqual(
      refusal('InvalidLifecycleState', '"A"'),
    );
    expect(states(await issued(instanceId)).lastIndexOf('Running')).toBe(1);
  });

  test('a module that never loads fails the start', async () => {
    const { pass } = fakeTime();
    const { folder, pids, alive } = writeWorkflow(chain({ A: 'await new Promise(() => {})' }));
    const starting = (await openController()).start(folder).catch((error) => error);
    await eventually(() => expect(pids()).toHaveLength(1));
    await pass(MINUTE);
    expect(await starting).toEqual(refusal('Timeout', '"A": it did not start'));
    expect(alive()).toEqual([]);
  });

  test('a module that does not answer a pause fails the run', async () => {
    const { pass } = fakeTime();
    const { run, notes, alive } = await startWorkflow(
      chain({ A: 'export default () => { note(1); for (;;); }' }),
    );
    await run.write('In', '');
    await eventually(() => expect(notes('A')).toEqual([1]));
    const pausing = run.pause().catch((error) => error);
    await new Promise(setImmediate);
    await pass(10 * MINUTE);
    expect(await pausing).toEqual(refusal('Timeout', 'it did not pause'));
    expect(alive()).toEqual([]);
  });
});

describe('a module that fails', () => {
  test.each([
    ['throws', 'throw new Error()', 'ModuleFailed', 'threw'],
    ['leaves a rejection unhandled', 'Promise.reject(new Error())', 'ModuleFailed', 'exited with status 1'],
    ['exits', 'process.exit(0)', 'ModuleFailed', 'exited with status 0'],
    ['is killed', 'process.kill(process.pid, "SIGKILL")', 'ModuleFailed', 'ended by SIGKILL'],
    ['writes rubbish', 'writeSync(3, "this is no frame at all")', 'ProtocolViolation', 'not a frame'],
    [
      'writes an unknown control message',
      'writeSync(3, Buffer.from("0100000000000002000000007b7d", "hex"))',
      'ProtocolViolation',
      'Type',
    ],
    [
      'announces a huge frame',
      'writeSync(3, Buffer.from("0102000000000002ffffffff", "hex"))',
      'LimitExceeded',
      'limit',
    ],
  ])('one that %s ends the run, and every PLC says Terminated', async (_, deed, code, message) => {
    const A = `export default ({ In }) => { if (In === 'good') return { Out: In }; ${deed}; }`;
    const { run, issued, refusals, alive } = await startWorkflow(chain({ A, B: RELAY }));
    expect(await echo(run, 'good')).toBe('good');
    await expect(echo(run, 'bad')).rejects.toEqual(refusal(code, `^the module "A".*${message}`));
    for (const call of [() => run.write('In', ''), () => run.pause(), () => run.stop()])
      await expect(call()).rejects.toEqual(refusal(code));
    for (const id of run.instances.values())
      expect(states(await issued(id))).toEqual(['Created', 'Running', 'Terminated']);
    expect(await refusals()).toMatchObject([{ Target: run.instances.get('A') }]);
    expect(alive()).toEqual([]);
  });

  test.each([
    ['has a syntax error', 'export default ('],
    ['exports no function', 'export default 1'],
    ['exits as it loads', 'process.exit(3)'],
  ])('one that %s fails the start', async (_, B) => {
    const { folder, alive } = writeWorkflow(chain({ A: RELAY, B }));
    const { start, refusals } = await openController();
    await expect(start(folder)).rejects.toEqual(refusal('ModuleFailed', '^the module "B"'));
    expect(await refusals()).toMatchObject([{ Operation: 'RunWorkflow' }]);
    expect(alive()).toEqual([]);
  });

  test('it does not disturb another run of the same workflow', async () => {
    const { run, start, folder } = await startWorkflow(
      chain({ A: ({ In }) => ({ Out: In || process.exit(1) }) }),
    );
    const other = await start(folder);
    await other.write('In', 'before');
    await expect(echo(run, '')).rejects.toEqual(refusal('ModuleFailed'));
    expect(await feed(other, { In: ['after'] })).toEqual({ Out: ['before', 'after'] });
  });
});

test('a run does not outlive its authority, and says that it could leave no record', async () => {
  const { run, authority, alive } = await startWorkflow(chain());
  await authority.close();
  await expect(run.finished).rejects.toEqual(refusal('Unavailable', 'could not be written to the audit log'));
  expect(alive()).toEqual([]);
});
