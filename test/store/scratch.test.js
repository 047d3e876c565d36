import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { holdScratch, sweepScratch, withScratch } from '../../src/store/scratch.js';
import { tempFolder } from '../support/index.js';
import { startService } from '../support/service.js';

const BUILT = new URL('../../dist/store/scratch.js', import.meta.url);

function ownTmpdir() {
  const root = tempFolder();
  vi.stubEnv('TMPDIR', root);
  onTestFinished(() => vi.unstubAllEnvs());
  return root;
}

/** Another process, which holds a scratch folder with a file in it. */
async function holder() {
  const code = `await (await import('${BUILT}')).holdScratch(async (folder) => console.log(folder)); process.stdin.resume()`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', code]);
  const ended = once(child, 'close');
  const kill = () => (child.kill('SIGKILL') ? ended : undefined);
  onTestFinished(kill);
  const folder = `${await once(child.stdout, 'data')}`.trim();
  writeFileSync(join(folder, 'model'), 'plaintext');
  return { folder, kill };
}

test('a service that starts removes what killed processes left, and nothing of a live one', async () => {
  const data = tempFolder();
  const root = ownTmpdir();
  const [killed, live, own] = await Promise.all([
    holder(),
    holder(),
    holdScratch(async (folder) => ({ folder })),
  ]);
  await killed.kill();
  expect(readdirSync(killed.folder)).toEqual(['model']);

  const { log } = await startService({ data });
  expect(readdirSync(root).sort()).toEqual(
    [live.folder, own.folder].map((path) => basename(dirname(path))).sort(),
  );
  expect(readdirSync(live.folder)).toEqual(['model']);
  expect(log.join()).not.toContain('upkeep failed');

  await Promise.all([live.kill(), own.release()]);
  await sweepScratch(expect.unreachable);
  expect(readdirSync(root)).toEqual([]);
});

test('a sweep follows no link, and goes on after a failure', async () => {
  const elsewhere = tempFolder();
  const root = ownTmpdir();
  for (const folder of [
    elsewhere,
    ...['other', 'ptf-package-broken', 'ptf-package-dead'].map((name) => join(root, name)),
  ])
    mkdirSync(join(folder, 'files'), { recursive: true });
  symlinkSync(elsewhere, join(root, 'ptf-package-link'));
  mkdirSync(join(root, 'ptf-package-broken/lock'));
  const failures = [];
  await sweepScratch((error) => failures.push(error.code));
  expect(failures).toEqual(['SQLITE_CANTOPEN']);
  expect(readdirSync(root).sort()).toEqual(['other', 'ptf-package-broken', 'ptf-package-link']);
  expect(readdirSync(elsewhere)).toEqual(['files']);
});

test('sweeps disturb no folder that is being made, used or removed', async () => {
  const root = ownTmpdir();
  const repeat = async (work) => {
    for (let round = 0; round < 20; round++) await work();
  };
  const sweep = () => sweepScratch(expect.unreachable);
  const use = () => withScratch((folder) => sweep().then(() => expect(existsSync(folder)).toBe(true)));
  await Promise.all([use, use, sweep, sweep].map(repeat));
  expect(readdirSync(root)).toEqual([]);
});
