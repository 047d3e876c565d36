import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { codeBlocks } from '../support/docs.js';
import { ROOT, tempFolder } from '../support/index.js';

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
  const [workflow] = codeBlocks('docs/api.md', 'sh');
  const cwd = checkout();
  // Only the port differs, because the usual one may be in use.
  const env = {
    PATH: process.env.PATH,
    HOME: tempFolder(),
    PTF_PORT: '0',
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  const service = spawn('sh', ['-c', start], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const closed = once(service, 'close');
  onTestFinished(async () => {
    process.kill(-service.pid, 'SIGTERM');
    await closed;
  });
  const url = await new Promise((resolve, reject) => {
    service.stdout.on('data', (text) => /^listening on (\S+)$/m.exec(text)?.slice(1).forEach(resolve));
    closed.then(() => reject(new Error('npm start ended')));
  });
  const type = async (block) => {
    const script = block.replaceAll('http://127.0.0.1:7470', url);
    return (await promisify(execFile)('sh', ['-ec', script], { cwd, env })).stdout;
  };

  const verdicts = await type(credential);
  expect(JSON.parse(readFileSync(join(cwd, 'credential.json'), 'utf8')).LifecycleState).toBe('Created');
  expect(verdicts).toMatch(/^\{"valid":true,"type":"ProcessLifecycleCredential".*"revocationChecked":true/);
  expect(verdicts).toMatch(
    /credential\.json: valid ProcessLifecycleCredential, for my-module, .* not revoked/,
  );

  const shown = await type(example);
  expect(shown).toMatch(/==> Redacted <==.*\[IBAN\].*==> Report <==.*InvalidMessageHash/s);

  expect(await type(workflow)).toMatch(/^OK.*\[EMAIL\].*"Total":8.*OKOK$/s);
});
