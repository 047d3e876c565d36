// Makes a checkout ready to run: installs and builds, each only if its inputs have changed.
// It needs nothing but Node, and writes only to standard error.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const INSTALLED = 'node_modules/.installed';

/** npm also prepares a folder that it packs, or that another project links to. */
function isInstallingHere() {
  const { npm_command: command, npm_config_local_prefix: project, npm_config_global: global } = process.env;
  return ['ci', 'install'].includes(command) && project === process.cwd() && global !== 'true';
}

function run(command, ...args) {
  const shell = command === 'npm' && process.platform === 'win32';
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], shell });
  if (status === 0) return;
  console.error(`Set-up failed in "${command} ${args.join(' ')}". ${error?.message ?? ''}`);
  process.exit(1);
}

function filesOf(path) {
  if (path === join('src', 'generated')) return [];
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path).flatMap((name) => filesOf(join(path, name)));
}

function step(stamp, inputs, work) {
  // Native addons are built for one Node ABI.
  const hash = createHash('sha256').update(process.versions.modules);
  for (const file of inputs.flatMap(filesOf).sort()) hash.update(`${file}\0`).update(readFileSync(file));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  work();
  writeFileSync(stamp, digest);
}

function install() {
  console.error('Installing dependencies. Where SQLite has to be compiled, this takes a few minutes.');
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund');
}

// npm runs `prepare` at the end of every install here: a user's, ours above, and its own in a git clone.
// So that must never install, and after a user's own it only notes that there is no need to.
if (!process.argv.includes('--prepare')) step(INSTALLED, ['package-lock.json'], install);
else if (!existsSync('node_modules/typescript')) {
  console.error(
    'Not building, since the development dependencies are not installed. "npm run build" does both.',
  );
  // Without this, npm would install from git a package that has no code.
  process.exit(isInstallingHere() || existsSync('dist/.built') ? 0 : 1);
} else if (isInstallingHere()) step(INSTALLED, ['package-lock.json'], () => {});

step('dist/.built', ['src', 'schemas', '.build', 'tsconfig.json', 'package-lock.json'], () => {
  console.error('Building.');
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, '.build/schemas.mjs');
  run(process.execPath, 'node_modules/typescript/bin/tsc');
  run(process.execPath, '.build/browser.mjs');
  run(process.execPath, '.build/join.mjs');
  run(process.execPath, '.build/console.mjs');
  chmodSync('dist/cli/main.js', 0o755);
  run(process.execPath, '.build/declarations.mjs');
});
