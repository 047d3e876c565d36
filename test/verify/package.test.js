import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/index.js';

const node = (...args) => spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });

test('misuse does not compile', () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
  expect(node('node_modules/typescript/bin/tsc', ...flags, 'test/verify/misuse.ts')).toMatchObject({
    stdout: '',
    status: 0,
  });
});

test('mpai-ptf/verify imports no server, database or file system', () => {
  const files = new Set([join(ROOT, 'dist/verify/index.js')]);
  const packages = new Set();
  for (const file of files) {
    for (const [, name] of readFileSync(file, 'utf8').matchAll(
      /\b(?:from |import[ (])['"]([^'"\s]+)['"][;)]/g,
    )) {
      if (name.startsWith('.')) files.add(join(dirname(file), name));
      else packages.add(name);
    }
  }
  expect([...packages].sort()).toEqual(['@noble/hashes/blake3.js', 'node:crypto']);
  const layers = new Set([...files].map((file) => relative(join(ROOT, 'dist'), file).split(sep)[0]));
  expect([...layers].sort()).toEqual([
    'cache.js',
    'crypto',
    'encoding',
    'errors.js',
    'generated',
    'limits.js',
    'objects',
    'verify',
  ]);
});

test('mpai-ptf/verify loads without native addons, and exports little', () => {
  const script = "console.log(Object.keys(await import('mpai-ptf/verify')).join())";
  expect(node('--no-addons', '--input-type=module', '-e', script).stdout).toBe(
    'TrustError,Verifier,importPublicKey\n',
  );
});
