// Installs the package as a user does, with dependencies from the registry or npm's cache.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ptf, ROOT, servePtf } from '../support/index.js';
import { clientOf, TOKEN } from '../support/service.js';

/** With an empty cache, an install downloads some 400 packages. */
const PATIENTLY = { timeout: 900_000 };

const SQLITE = join(ROOT, 'node_modules/better-sqlite3');
const ADDON = 'build/Release/better_sqlite3.node';
const { version: sqliteVersion } = JSON.parse(readFileSync(join(SQLITE, 'package.json'), 'utf8'));
const scratch = mkdtempSync(join(tmpdir(), 'ptf-install-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const env = {
  // Without what `npm run` has set for this checkout.
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache|nodedir)$)/.test(name)),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_better_sqlite3_local_prebuilds: scratch,
  // A machine without a compiler: SQLite's install script must take the prebuild, and pkcs11js is left out.
  CC: 'false',
  CXX: 'false',
};
const run = async (cwd, program, ...args) =>
  (
    await promisify(execFile)(program, args, { cwd, env }).catch((error) =>
      expect.fail(error.message + error.stdout),
    )
  ).stdout;

let tarball;
beforeAll(async () => {
  // In place of the download, or of more than a minute of compiling.
  const { platform, arch, versions } = process;
  const prebuild = `better-sqlite3-v${sqliteVersion}-node-v${versions.modules}-${platform}-${arch}.tar.gz`;
  await run(SQLITE, 'tar', '-czf', join(scratch, prebuild), ADDON);
  [tarball] = JSON.parse(await run(ROOT, 'npm', 'pack', '--json', '--pack-destination', scratch));
});

async function projectWith(name, source) {
  const project = join(scratch, name);
  mkdirSync(project);
  const manifest = { private: true, type: 'module', overrides: { 'better-sqlite3': sqliteVersion } };
  writeFileSync(join(project, 'package.json'), JSON.stringify(manifest));
  await run(project, 'npm', 'install', source);
  return project;
}

const installedIn = (project) => ({ cwd: project, main: join(project, 'node_modules/.bin/ptf') });
const packedFiles = () => tarball.files.map(({ path }) => path).sort();

async function expectToWork(project) {
  const files = readdirSync(join(project, 'node_modules/mpai-ptf'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name).split('/node_modules/mpai-ptf/')[1]);
  expect(files.filter((path) => !path.startsWith('node_modules/')).sort()).toEqual(packedFiles());

  expect(await run(project, 'npx', '--no', 'ptf', 'demo')).toMatch(/\[IBAN\].*InvalidMessageHash/s);

  const { url, child, ended } = await servePtf([], {
    ...installedIn(project),
    env: { PTF_ADMIN_TOKEN: TOKEN },
  });
  const call = clientOf(url);
  const { body } = await call('POST', '/v1/credentials/lifecycle', { instanceId: 'a', state: 'Created' });
  expect((await call('POST', '/v1/verify', body)).body.valid).toBe(true);
  child.kill('SIGTERM');
  expect((await ended).status).toBe(0);

  cpSync(join(ROOT, 'test/package/user.ts'), join(project, 'user.ts'));
  const compilerOptions = {
    strict: true,
    skipLibCheck: false,
    module: 'nodenext',
    target: 'es2023',
    types: [],
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['user.ts'] }));
  await run(project, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'));
  expect(await run(project, process.execPath, 'user.js')).toBe('Created,Created true function\n');
}

test('the tarball holds the build, the schemas and the manual, and nothing else', () => {
  const expected =
    /^(LICENSE|README\.md|package\.json|dist\/[\w/-]+\.(js|d\.ts|json|html|css|svg)|schemas\/.+\.json|docs\/[\w-][\w/.-]*)$/;
  expect(packedFiles().filter((path) => !expected.test(path))).toEqual([]);
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const user = readFileSync(join(ROOT, 'test/package/user.ts'), 'utf8');
  expect([...user.matchAll(/from 'mpai-ptf(.*)'/g)].map(([, path]) => `.${path}`).sort()).toEqual(
    Object.keys(exports)
      .filter((path) => path !== './package.json')
      .sort(),
  );
});

test(
  'from the tarball, it runs and compiles; without its addon, it names a cure that works',
  PATIENTLY,
  async () => {
    const project = await projectWith('packed', join(scratch, tarball.filename));
    await expectToWork(project);

    const addon = join(project, 'node_modules/better-sqlite3', ADDON);
    let cure;
    for (const damage of [() => writeFileSync(addon, 'for another Node'), () => rmSync(addon)]) {
      damage();
      const { status, stderr } = await ptf(['serve', '--port', '0'], installedIn(project));
      [, cure] =
        /^ptf: UnsupportedFeature: SQLite's addon .* run "npm (.*)"\n$/.exec(stderr) ?? expect.fail(stderr);
      expect(status).toBe(1);
    }
    await run(project, 'npm', ...cure.split(' '));
    expect(await ptf(['audit', 'verify'], installedIn(project))).toMatchObject({ status: 0 });
  },
);

test('from a git URL, it builds itself, and does the same', PATIENTLY, async () => {
  // Of the files as they are, committed or not.
  const repository = join(scratch, 'repository.git');
  const git = (...args) => run(ROOT, 'git', `--git-dir=${repository}`, '--work-tree=.', ...args);
  await git('init');
  await git('add', '--all');
  await git(
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '--quiet',
    '--no-gpg-sign',
    '--message=test',
  );
  await expectToWork(await projectWith('cloned', `git+file://${repository}`));
});
