import { expect, onTestFinished, test, vi } from 'vitest';
import { permissionFlag, underPermissions } from '../../src/sandbox/permissions.js';
import { testEveryLevel } from './every-level.js';
import { attempt, refusal, start, writeModule } from './modules.js';

const level = 'node-permissions';
const DENIED = 'ERR_ACCESS_DENIED';

testEveryLevel(level, { unseen: DENIED, readOnly: DENIED });

test.each([
  ['start a process', `(await import('node:child_process')).spawnSync(process.execPath, ['-v'])`, DENIED],
  ['start a worker', `new (await import('node:worker_threads')).Worker('', { eval: true })`, DENIED],
  ['load an addon', `process.dlopen({}, 'addon.node')`, 'ERR_DLOPEN_DISABLED'],
  ['signal the Controller', 'process.kill(process.ppid, 0)', DENIED],
])('a module cannot %s', async (_, expression, code) => {
  expect(await attempt(expression, { level })).toBe(code);
});

test('a program is refused', async () => {
  const { module } = writeModule({ run: '#!/bin/sh\n' });
  await expect(start(module, { level })).rejects.toEqual(refusal('SandboxUnavailable', 'needs bubblewrap'));
});

test('a folder whose name Node would read as a wildcard is refused', () => {
  const confine = (folder) => underPermissions({ folder, entry: `${folder}/a.js`, kind: 'node' }, false);
  expect(confine('/modules/a').command).toContain('--allow-fs-read=/modules/a');
  expect(() => confine('/modules/*')).toThrow(refusal('SandboxUnavailable', 'wildcard'));
});

test('the flag is the one that this Node knows', () => {
  expect(permissionFlag(new Set(['--experimental-permission']))).toBe('--experimental-permission');
  expect(permissionFlag(new Set(['--permission']))).toBe('--permission');
});

test.each([
  ['missing', undefined, 'bwrap is not installed'],
  ['failing', '/usr/bin/false', 'a trial failed'],
])('with bubblewrap %s, the lower level is chosen unless the higher is wanted', async (_, bwrap, why) => {
  vi.resetModules();
  vi.doMock('../../src/sandbox/paths.js', () => ({ findTool: () => bwrap }));
  onTestFinished(() => vi.doUnmock('../../src/sandbox/paths.js'));
  const { chooseLevel, describeLevel } = await import('../../src/sandbox/level.js');
  expect(chooseLevel()).toBe(level);
  expect(describeLevel(level)).toMatch('the network stays open');
  expect(() => chooseLevel('bubblewrap')).toThrow(refusal('SandboxUnavailable', why));
  expect(() => chooseLevel('none')).toThrow(TypeError);
});
