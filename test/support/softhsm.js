import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { tempFolder } from './index.js';

const MODULES = ['/usr/lib', '/usr/lib64', '/usr/local/lib', '/opt/homebrew/lib'].map((folder) =>
  join(folder, 'softhsm/libsofthsm2.so'),
);

/**
 * Points SoftHSM, in this process and its children, at a folder that is removed when the test ends.
 * It reads that setting only while no token is open, so a test must close each token that it opens.
 */
export function softHsm() {
  const module = MODULES.find(existsSync);
  if (!module) throw new Error('SoftHSM2 is not installed');
  const folder = tempFolder();
  const tokens = join(folder, 'tokens');
  const configuration = join(folder, 'softhsm2.conf');
  mkdirSync(tokens);
  writeFileSync(configuration, `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
  const before = process.env.SOFTHSM2_CONF;
  vi.stubEnv('SOFTHSM2_CONF', configuration);
  onTestFinished(() => vi.stubEnv('SOFTHSM2_CONF', before));

  return {
    /** Makes an empty token, and returns the settings that open it. */
    addToken(token = 'ptf', pin = `user PIN of ${token}`) {
      const options = ['--label', token, '--pin', pin, '--so-pin', 'officer PIN'];
      execFileSync('softhsm2-util', ['--init-token', '--free', ...options], { stdio: 'pipe' });
      return { module, token, pin };
    },
  };
}
