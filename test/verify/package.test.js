import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { validate } from '../../src/encoding/validate.js';
import { ROOT } from '../support/index.js';
import { EDITIONS, samples } from '../support/samples.js';
import { edited, outcome } from '../support/values.js';

const node = (...args) => spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });

test("misuse does not compile, and the types need neither Node's nor a browser's", () => {
  const flags = '--ignoreConfig --noEmit --strict --module nodenext --lib es2023'.split(' ');
  expect(
    node('node_modules/typescript/bin/tsc', ...flags, '--types', '', 'test/verify/misuse.ts'),
  ).toMatchObject({
    stdout: '',
    status: 0,
  });
});

/** The files and packages that a file imports, at any depth. `written` gives the file that a name stands for. */
function importsOf(start, written = (name) => name) {
  const files = new Set([join(ROOT, start)]);
  const packages = new Set();
  for (const file of files) {
    const code = readFileSync(file, 'utf8').replace(/^(?:import|export) type [^;]*;/gm, '');
    for (const [, name] of code.matchAll(/\b(?:from |import[ (])['"]([^'"\s]+)['"][;)]/g)) {
      if (name.startsWith('.')) files.add(join(dirname(file), written(name)));
      else packages.add(name);
    }
  }
  return { files, packages };
}

test('mpai-ptf/verify imports no server, database or file system', () => {
  const { packages } = importsOf('dist/verify/index.js');
  expect([...packages].sort()).toEqual(['@noble/hashes/blake3.js', 'node:crypto']);
  const { files } = importsOf('src/verify/index.ts', (name) => name.replace(/js$/, 'ts'));
  const layers = new Set([...files].map((file) => relative(join(ROOT, 'src'), file).split(sep)[0]));
  expect([...layers].sort()).toEqual([
    'cache.ts',
    'crypto',
    'encoding',
    'errors.ts',
    'generated',
    'limits.ts',
    'objects',
    'verify',
  ]);
});

test('mpai-ptf/verify loads without native addons, and exports little', () => {
  const script = "console.log(Object.keys(await import('mpai-ptf/verify')).join())";
  expect(node('--no-addons', '--input-type=module', '-e', script).stdout).toBe(
    'AsyncVerifier,TrustError,Verifier,importPublicKey\n',
  );
});

test('the build joins it into a few files, which every entry point shares', () => {
  expect(importsOf('dist/verify/index.js').files.size).toBeLessThan(8);
  const script = `const [root, verify] = await Promise.all([import('mpai-ptf'), import('mpai-ptf/verify')]);
    const own = await import('./dist/errors.js');
    console.log(root.TrustError === verify.TrustError && own.TrustError === verify.TrustError);`;
  expect(node('--input-type=module', '-e', script).stdout).toBe('true\n');
});

const pathsOf = (value) =>
  Object.entries(typeof value === 'object' ? value : {}).flatMap(([name, member]) => [
    name,
    ...pathsOf(member).map((below) => `${name}.${below}`),
  ]);

test.each(EDITIONS)(
  'the minified validators judge damaged %s objects as their source does',
  async (edition) => {
    const built = await import('../../dist/generated/objects.js');
    const source = await import('../../src/generated/objects.js');
    const { cii, lifecycleCredential, anchor } = samples(edition);
    const cases = {
      isIdentityJson: cii,
      isLifecycleCredentialJson: lifecycleCredential,
      isTrustAnchorJson: anchor,
    };
    const report = (validator, value) => outcome(() => validate(validator, value, 'MalformedObject', 'it'));
    for (const [name, sample] of Object.entries(cases)) {
      expect(report(built[name], sample)).toBe('accepted');
      for (const path of pathsOf(sample)) {
        for (const wrong of [undefined, 1, 'x', { x: 1 }]) {
          const damaged = edited(sample, { [path]: wrong });
          expect(report(built[name], damaged)).toBe(report(source[name], damaged));
        }
      }
    }
  },
);
