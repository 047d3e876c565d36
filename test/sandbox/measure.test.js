import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { chooseImplementation } from '../../src/sandbox/implementation.js';
import { measure } from '../../src/sandbox/measure.js';
import { offer, refusal, writeModule } from './modules.js';

const PC = { arch: 'x64', platform: 'linux' };
const FILES = { 'index.js': 'code', 'lib/model': 'weights', '.git/config': '' };
const sha256 = (text) => createHash('sha256').update(text).digest('hex').toUpperCase();

test.each([
  ['x86-64', 'Linux'],
  ['X86-64', 'debian'],
  ['any', 'Ubuntu'],
  ['', 'RedHat'],
  ['Any', ''],
])('"%s" and "%s" fit a Linux PC', (architecture, system) => {
  const offered = [
    offer('a', 'ARM64', 'Linux'),
    offer('b', 'x86-64', 'Windows'),
    offer('c', architecture, system),
  ];
  expect(chooseImplementation(offered, PC).binaryName).toBe('c');
});

test.each([
  [[offer('a', 'x86-64', 'Windows'), offer('b', 'x86')], '"Windows" on "x86-64", "Any" on "x86"'],
  [
    [offer('a', 'Any', 'Any', 'elsewhere')],
    '"Any" on "Any" at the Destination "elsewhere", which is no configured peer',
  ],
  [[], 'no Implementation'],
])('no match names what is offered and what this machine is (%#)', (offered, named) => {
  expect(() => chooseImplementation(offered, PC)).toThrow(
    refusal('NoImplementation', `it offers ${named}, and this machine is Linux on x86-64`),
  );
});

test('the fingerprint covers files and links, but not .git', async () => {
  const { folder, module } = writeModule(FILES);
  symlinkSync('../index.js', join(folder, 'lib/link'));
  const { fingerprint, ...code } = await measure(module);
  expect(code).toEqual({ folder, entry: join(folder, 'index.js'), kind: 'node' });
  const listing = `index.js ${sha256('code')}\nlib/link/ ${sha256('../index.js')}\nlib/model ${sha256('weights')}\n`;
  expect(Buffer.from(fingerprint).toString('hex').toUpperCase()).toBe(sha256(listing));
});

test('an executable file that is not JavaScript is a program', async () => {
  expect((await measure(writeModule({ 'run.py': '' }).module)).kind).toBe('program');
});

test.each([
  ['../data/key', 'MalformedMetadata', 'inside the folder'],
  ['.git/config', 'MalformedMetadata', 'not in .git'],
  ['lib', 'MalformedMetadata', 'must be a file'],
  ['lib/model', 'MalformedMetadata', 'an executable file'],
  ['absent.js', 'UnreadableFile', 'no such file'],
])('the BinaryName %s is refused', async (name, code, message) => {
  const { module } = writeModule(FILES);
  await measure(module);
  await expect(measure({ ...module, implementations: [offer(name)] })).rejects.toEqual(
    refusal(code, message),
  );
});

test.each([
  ['out of the folder', 'link', () => '../data/key'],
  ['out and back in', 'link', () => '../module/index.js'],
  ['out from .git', '.git/link', () => '../../data/key'],
  ['by an absolute path', 'link', (folder) => join(folder, 'index.js')],
  ['to a folder', 'lib/link', () => '..'],
  ['nowhere', 'link', () => 'absent'],
])('a link that leads %s is refused', async (_, name, target) => {
  const { folder, module } = writeModule(FILES);
  await measure(module);
  symlinkSync(target(folder), join(folder, name));
  await expect(measure(module)).rejects.toEqual(refusal('MalformedMetadata', `the link "${name}" must lead`));
});

test('a named pipe is refused', async () => {
  const { folder, module } = writeModule(FILES);
  await measure(module);
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  await expect(measure(module)).rejects.toEqual(refusal('MalformedMetadata', '"pipe" is not a file'));
});

test.runIf(process.platform === 'linux')(
  'a file whose name is not UTF-8 is not measured as its look-alike',
  async () => {
    const { folder, module } = writeModule({ ...FILES, 'lib/\ufffd': 'measured' });
    await measure(module);
    writeFileSync(Buffer.concat([Buffer.from(`${folder}/lib/`), Buffer.from([0xff])]), 'unmeasured');
    await expect(measure(module)).rejects.toEqual(refusal('UnreadableFile', 'is not in UTF-8'));
  },
);
