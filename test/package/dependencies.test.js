import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSync } from 'rolldown/utils';
import { expect, test } from 'vitest';
import { ROOT } from '../support/index.js';

const { name: own, ...manifest } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const DIST = join(ROOT, 'dist');
const built = (ending) =>
  readdirSync(DIST, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(DIST, name));

/** Every name that a file imports or requires in so many words. */
function namesIn(file) {
  const code = readFileSync(file, 'utf8');
  const { module, errors } = parseSync(file, code);
  expect(errors, file).toEqual([]);
  const statements = [...module.staticImports, ...module.staticExports.flatMap(({ entries }) => entries)];
  const calls = code.matchAll(/\b(?:import|require|createRequire\(import\.meta\.url\))\(["']([^"']+)["']\)/g);
  return [
    ...statements.flatMap(({ moduleRequest }) => moduleRequest?.value ?? []),
    ...[...calls].map(([, name]) => name),
  ];
}

function packagesIn(files) {
  const names = files.flatMap(namesIn).filter((name) => !/^(\.|node:)/.test(name));
  return [...new Set(names.map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)[0]))]
    .filter((name) => name !== own)
    .sort();
}

test('the build imports every runtime dependency, and no other package', () => {
  expect(packagesIn(built('.js'))).toEqual(
    Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }).sort(),
  );
});

test('its declarations name only dependencies that bring their own types', () => {
  const declarations = built('.d.ts');
  expect(declarations).toContain(join(DIST, 'index.d.ts'));
  const isUsable = (name) =>
    name in manifest.dependencies && !existsSync(join(ROOT, 'node_modules/@types', name));
  expect(packagesIn(declarations).filter((name) => !isUsable(name))).toEqual([]);
});
