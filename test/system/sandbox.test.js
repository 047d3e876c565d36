import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { chooseLevel } from '../../src/sandbox/level.js';
import { PACKAGE_ROOT } from '../../src/sandbox/sdk.js';
import { expectNoOrphans, hold, reachLoopback, testEveryLevel } from '../sandbox/every-level.js';
import { attempt, endOf, MB, refusal, start, startScript, writeModule } from '../sandbox/modules.js';

const level = 'bubblewrap';
const CHILDREN = `(await import('node:child_process'))`;
const startChild = (code) =>
  `${CHILDREN}.spawn('node', ['-e', '${code}; setInterval(() => {}, 1000)'], { detached: true, stdio: 'ignore' })`;
const complaintOf = (line) => `${CHILDREN}.spawnSync('sh', ['-c', '${line}']).stderr.toString()`;

testEveryLevel(level, { unseen: 'ENOENT', readOnly: 'EROFS' });

test('bubblewrap is chosen where it works', () => {
  expect([chooseLevel(), chooseLevel('node-permissions')]).toEqual([level, 'node-permissions']);
});

test('a module cannot reach a loopback port unless the network is granted', async () => {
  expect(await attempt(await reachLoopback(), { level })).toBe('ECONNREFUSED');
});

test('a module sees no other process, and has no capabilities', async () => {
  const pids = `fs.readdirSync('/proc').filter(Number)`;
  const [seen, status] = await attempt(`[${pids}, fs.readFileSync('/proc/self/status', 'utf8')]`, { level });
  expect(seen).toEqual(['1', '2']);
  for (const line of [/CapEff:\s0+\n/, /CapBnd:\s0+\n/, /NoNewPrivs:\s1/, /Seccomp:\s2/])
    expect(status).toMatch(line);
});

test('a module has no terminal, no new user namespace, and no more CPUs by asking', async () => {
  expect(await attempt(`fs.openSync('/dev/tty')`, { level })).toBe('ENXIO');
  expect(await attempt(complaintOf('true'), { level })).toBe('');
  expect(await attempt(complaintOf('unshare --user true'), { level })).toMatch('unshare failed');
  expect(await attempt(complaintOf('taskset -c 0-1 true'), { level })).toMatch('not permitted');
});

test('a module sees only the build of this package, and nothing in .git', async () => {
  const lists = `['/node_modules/mpai-ptf', '.git'].map((path) => fs.readdirSync(path))`;
  expect(await attempt(lists, { level }, { '.git/config': '' })).toEqual([['dist', 'package.json'], []]);
});

test('only /tmp can be written, up to its size, and each module has its own', async () => {
  const write = (path, megabytes) => `fs.writeFileSync('${path}', Buffer.alloc(${megabytes * MB}))`;
  const options = { level, allowance: { storageBytes: 2 * MB } };
  expect(await attempt(write('/tmp/a', 1), options)).toBe('done');
  expect(await attempt(`fs.readdirSync('/tmp')`, options)).toEqual([]);
  expect(await attempt(write('/tmp/a', 3), options)).toBe('ENOSPC');
  expect(await attempt(write('/tmp/a', 1), { level, allowance: { storageBytes: 0 } })).toBe('EROFS');
  for (const path of ['/a', '/dev/shm/a']) expect(await attempt(write(path, 1), options)).toBe('EROFS');
});

test('the memory of children counts', async () => {
  const options = { level, allowance: { memoryBytes: 160 * MB } };
  const family = await startScript(`${startChild(hold(80))}; ${startChild(hold(80))}`, options);
  expect(await endOf(family)).toEqual(refusal('ResourceExceeded', 'bytes of memory'));
});

test('a Controller killed with SIGKILL takes along a child in a session of its own', () =>
  expectNoOrphans(level, `${startChild('')}; say('ready'); for (;;);`));

test('a program is executed as it is, and talks on descriptor 3', async () => {
  const { module } = writeModule({
    run: '#!/usr/bin/env sh\nread -r line <&3; echo "[$line]" >&3; exit 7\n',
  });
  const program = await start(module, { level });
  program.stream.write('42\n');
  expect(await program.hear()).toEqual([42]);
  expect(await endOf(program)).toEqual(refusal('ModuleFailed', 'exited with status 7'));
});

test('the example workflow runs', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [
    join(PACKAGE_ROOT, 'dist/cli/main.js'),
    'demo',
  ]);
  expect(stdout).toMatch('The audit log');
});
