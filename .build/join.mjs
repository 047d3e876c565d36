// Makes the build start fast, in place. Node spends longer on finding and linking a small file than on
// running it, so the files that load together are joined, unminified, in dist/joined/. Each keeps its path
// and its exports, and no code exists twice: a class is the same class from every entry point.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { minifySync, parseSync } from 'rolldown/utils';

process.chdir(fileURLToPath(new URL('../dist', import.meta.url)));

/** Files are joined if the same of these import them, so none of these loads code that it has no use for. */
const STARTS = {
  verify: ['verify/index.js'],
  cli: ['cli/main.js', 'cli/file-commands.js', 'cli/verify.js'],
  aim: ['aim/host.js'],
};

/** Generated files that stay apart, and are minified: the engine scans every validator, be it used or not. */
const bulky = readdirSync('generated')
  .map((name) => resolve('generated', name))
  .filter((file) => file.endsWith('.js') && statSync(file).size > 10_000);

/** The files that `starts` import statically, at any depth, and that can be moved. */
function importsOf(starts) {
  const found = new Set();
  const visit = (file) => {
    if (found.has(file) || bulky.includes(file)) return;
    const { module } = parseSync(file, readFileSync(file, 'utf8'));
    // It would tell of the wrong place.
    if (module.importMetas.length > 0) return;
    found.add(file);
    for (const { moduleRequest } of [
      ...module.staticImports,
      ...module.staticExports.flatMap(({ entries }) => entries),
    ])
      if (moduleRequest?.value.startsWith('.')) visit(resolve(dirname(file), moduleRequest.value));
  };
  for (const start of starts) visit(resolve(start));
  return [...found];
}

const imported = Object.entries(STARTS).map(([name, starts]) => ({ name, files: importsOf(starts) }));
const members = [...new Set(imported.flatMap(({ files }) => files))];

/** The first file of a start stays where it is, because importing it may run a program. */
function joinedName(file) {
  if (Object.values(STARTS).some(([first]) => resolve(first) === file)) return null;
  // Apart from what they import, which other programs may want without the parser of arguments.
  if (dirname(file) === resolve('cli')) return 'commands';
  const users = imported.filter(({ files }) => files.includes(file));
  const name = users.map((user) => user.name).join('-');
  // The little that only the library has is not worth a file of its own.
  return name === 'verify' ? 'verify-cli' : name || null;
}

/** Node reads a CommonJS package twice if it is imported, to find its exports, and only once if it is required. */
const requiredCommander = {
  name: 'required-commander',
  transform: (code) =>
    code.replace(
      /^import (\{[^}]*\}) from 'commander';/m,
      "import { createRequire } from 'node:module'; const $1 = createRequire(import.meta.url)('commander');",
    ),
};

await build({
  input: Object.fromEntries(members.map((file) => [relative('.', file).slice(0, -'.js'.length), file])),
  external: (name, importer) =>
    !isAbsolute(name) && !(name.startsWith('.') && members.includes(resolve(dirname(importer), name))),
  plugins: [requiredCommander],
  platform: 'node',
  preserveEntrySignatures: 'allow-extension',
  output: {
    dir: '.',
    chunkFileNames: 'joined/[name].js',
    minifyInternalExports: false,
    codeSplitting: {
      groups: [{ name: joinedName, debugName: 'joined' }],
      includeDependenciesRecursively: false,
    },
  },
});

for (const file of bulky) {
  const { code, errors } = minifySync(file, readFileSync(file, 'utf8'), { module: true });
  if (errors.length > 0) throw new Error(`${file} could not be minified: ${errors[0].message}`);
  writeFileSync(file, code);
}
