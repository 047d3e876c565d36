import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readdirSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { measure } from '../../src/sandbox/measure.js';
import { PACKAGE_ROOT } from '../../src/sandbox/sdk.js';
import {
  attempt,
  descendantsOf,
  endOf,
  eventually,
  isAlive,
  MB,
  OPTIONS,
  refusal,
  script,
  start,
  startScript,
  writeModule,
} from './modules.js';

export const hold = (megabytes) => `globalThis.held = Buffer.alloc(${megabytes * MB}, 1)`;

/** An expression that connects to a port that this test has opened. */
export async function reachLoopback() {
  const server = createServer((socket) => socket.on('error', () => {}).end()).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return `import('node:net').then(({ connect }) => new Promise((resolve, reject) =>
    connect(${server.address().port}, '127.0.0.1', () => resolve('connected')).on('error', reject)))`;
}

/** Launches a module from a process of its own, which prints what the module says. */
async function launchApart(level, body, options) {
  const code = await measure(writeModule({ 'index.js': script(body) }).module);
  const program = `
    import { launch } from ${JSON.stringify(new URL('../../dist/sandbox/launch.js', import.meta.url))};
    launch(...${JSON.stringify([code, { ...OPTIONS, level }])}).stream.pipe(process.stdout);`;
  const controller = spawn(process.execPath, ['--input-type=module', '--eval', program], options);
  onTestFinished(() => controller.kill('SIGKILL'));
  return controller;
}

/** Kills a module's Controller, and expects nothing to be left. */
export async function expectNoOrphans(level, body) {
  const controller = await launchApart(level, body);
  await once(controller.stdout, 'data');
  const family = descendantsOf(controller.pid);
  onTestFinished(() => {
    for (const pid of family.filter(isAlive)) process.kill(pid, 'SIGKILL');
  });
  expect(family.filter(isAlive).length).toBeGreaterThan(1);
  controller.kill('SIGKILL');
  await eventually(() => expect(family.filter(isAlive)).toEqual([]));
}

/** What holds at every level. `unseen` and `readOnly` are the codes with which the level refuses. */
export function testEveryLevel(level, { unseen, readOnly }) {
  const read = (path) => `fs.readFileSync(${JSON.stringify(path)}, 'utf8')`;

  test('a module reads its own folder, but not the data folder or the root of this package', async () => {
    const { data } = writeModule({ 'index.js': '' });
    expect(await attempt(read('model'), { level }, { model: 'weights' })).toBe('weights');
    for (const path of [join(data, 'key'), '../data/key', join(PACKAGE_ROOT, 'README.md')])
      expect(await attempt(read(path), { level })).toBe(unseen);
  });

  test.each(['index.js', 'new.js'])('a module cannot write %s in its folder', async (name) => {
    expect(await attempt(`fs.writeFileSync('${name}', '')`, { level })).toBe(readOnly);
  });

  test("a module sees nothing of the Controller's environment", async () => {
    vi.stubEnv('PTF_PASSPHRASE', 'secret');
    onTestFinished(() => vi.unstubAllEnvs());
    const names = await attempt('Object.keys(process.env)', { level });
    expect(names.filter((name) => !['PATH', 'PWD'].includes(name))).toEqual([]);
  });

  test('a module does not get a descriptor that the Controller has inherited', async () => {
    const key = openSync(join(writeModule({ 'index.js': '' }).data, 'key'));
    onTestFinished(() => closeSync(key));
    const stdio = ['ignore', 'pipe', ...Array(98).fill('ignore'), key];
    const { stdout } = await launchApart(level, 'say(fs.readSync(100, Buffer.alloc(9)))', { stdio });
    expect(String(await once(stdout, 'data'))).toBe('0\n');
  });

  test('a module that is granted the network reaches a port', async () => {
    expect(await attempt(await reachLoopback(), { level, network: true })).toBe('connected');
  });

  test('a module imports the SDK without having installed it, and its own packages', async () => {
    const files = { 'node_modules/own/index.js': 'module.exports = require("node:path").sep' };
    const both = `[typeof (await import('mpai-ptf/aim')).defineAim, (await import('own')).default]`;
    expect(await attempt(both, { level }, files)).toEqual(['function', '/']);
  });

  test('a hidden path inside the folder is refused, however it is named; one around it is not', async () => {
    const { root, folder, data, module } = writeModule({ 'index.js': script('say("ran")') });
    mkdirSync(join(folder, 'data'));
    symlinkSync(join(folder, 'data'), join(root, 'alias'));
    for (const path of [folder, join(folder, 'data'), join(folder, 'not/yet'), join(root, 'alias')])
      await expect(start(module, { level, hidden: [path] })).rejects.toEqual(
        refusal('SandboxUnavailable', 'must be hidden'),
      );
    expect(await (await start(module, { level, hidden: [root, data] })).hear()).toBe('ran');
  });

  test('kill tells how the process ended, each time it is asked', async () => {
    const exiting = await startScript('process.exit(3)', { level });
    expect(await endOf(exiting)).toEqual(refusal('ModuleFailed', '^its process exited with status 3$'));
    const busy = await startScript('say("ready"); for (;;);', { level });
    await busy.hear();
    for (const end of [await busy.kill(), await busy.kill()])
      expect(end).toEqual(refusal('ModuleFailed', 'was ended by SIGKILL'));
  });

  test('a module that hangs up and stays is ended', async () => {
    const lingering = await startScript('fs.closeSync(3); for (;;);', { level });
    expect(await endOf(lingering)).toEqual(refusal('ModuleFailed', 'was ended by SIGKILL'));
  });

  test('a kill straight after the launch leaves no process and no descriptor', async () => {
    const descriptors = () => readdirSync('/proc/self/fd').length;
    const before = descriptors();
    for (let round = 0; round < 10; round++) {
      const { kill, stream } = await startScript('for (;;);', { level });
      await kill();
      await eventually(() => expect(stream.closed).toBe(true));
    }
    await eventually(() => expect(descriptors()).toBeLessThanOrEqual(before));
  });

  test('a module that holds too much outside the heap is ended, and a modest one is not', async () => {
    const options = { level, allowance: { memoryBytes: 128 * MB } };
    const modest = await startScript(`${hold(16)}; say('held')`, options);
    await modest.hear();
    const hog = await startScript(hold(160), options);
    expect(await endOf(hog)).toEqual(refusal('ResourceExceeded', `of memory, and may hold ${128 * MB}`));
    expect(await modest.kill()).toEqual(refusal('ModuleFailed', 'SIGKILL'));
  });

  test('a module runs on no more CPUs than it is allowed', async () => {
    const count = `(await import('node:os')).availableParallelism()`;
    expect(await attempt(count, { level, allowance: { cpus: 1 } })).toBe(1);
  });

  test('what a module prints is shown without control characters, and only if asked for', async () => {
    const shown = [];
    const write = vi.spyOn(process.stderr, 'write').mockImplementation((text, done) => {
      shown.push(text);
      done?.();
    });
    onTestFinished(() => write.mockRestore());
    const body = String.raw`fs.writeSync(2, 'a\x1b[31m\r\u009b\té\n'); process.exit()`;
    await endOf(await startScript(body, { level }));
    expect(shown).toEqual([]);
    await endOf(await startScript(body, { level, showOutput: true }));
    expect(shown.join('')).toBe('a\\u001b[31m\\u000d\\u009b\té\n');
  });

  test.each([
    ['waiting', 'say("ready")'],
    ['busy', 'say("ready"); for (;;);'],
  ])('a Controller killed with SIGKILL takes along a module that is %s', (_, body) =>
    expectNoOrphans(level, body),
  );
}
