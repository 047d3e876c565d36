import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeBlocks } from '../support/docs.js';
import { ROOT, tempFolder } from '../support/index.js';
import { examplesOf, expectShown, serve, type, USUAL_URL } from './runner.js';

const SOURCES = ['.build', 'docs', 'schemas', 'src', 'package.json', 'package-lock.json', 'tsconfig.json'];

/** A checkout that has never been built or started. It borrows the installed packages, since an install takes minutes. */
function checkout() {
  const folder = tempFolder();
  const filter = (path) => path !== join(ROOT, 'src/generated');
  for (const name of SOURCES) cpSync(join(ROOT, name), join(folder, name), { recursive: true, filter });
  mkdirSync(join(folder, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  }
  return folder;
}

test("the README's first screen, and the manual's workflow over HTTP, work as typed", async () => {
  const [start, credential, example] = codeBlocks('README.md', 'sh');
  const [workflow] = examplesOf('docs/maas.md');
  const cwd = checkout();
  const env = {
    PATH: process.env.PATH,
    HOME: tempFolder(),
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  const url = await serve(start, { cwd, env });
  const typed = (block) => type(block.replaceAll(USUAL_URL, url), { cwd, env });

  const verdicts = await typed(credential);
  expect(JSON.parse(readFileSync(join(cwd, 'credential.json'), 'utf8')).LifecycleState).toBe('Created');
  expect(verdicts).toMatch(/^\{"valid":true,"type":"ProcessLifecycleCredential".*"revocationChecked":true/);
  expect(verdicts).toMatch(
    /credential\.json: valid ProcessLifecycleCredential, for my-module, .* not revoked/,
  );

  const shown = await typed(example);
  expect(shown).toMatch(/==> Redacted <==.*\[IBAN\].*==> Report <==.*InvalidMessageHash/s);

  expectShown(await typed(workflow.code), workflow.shown);
});
