import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/**
 * The program of another release of Node. It is installed once, outside the checkout, where it shadows nothing.
 * The npm package `node` is only a script that fetches this one.
 */
export function otherNode(version) {
  const name = `node-${process.platform}-${process.arch}`;
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'mpai-ptf');
  const folder = join(cache, `${name}-${version}`);
  if (!existsSync(folder)) {
    mkdirSync(cache, { recursive: true });
    const fresh = mkdtempSync(`${folder}-`);
    try {
      const flags = ['--prefix', fresh, '--ignore-scripts', '--no-audit', '--no-fund'];
      execFileSync('npm', ['install', ...flags, `${name}@${version}`], { cwd: fresh, stdio: 'pipe' });
      if (!existsSync(folder)) renameSync(fresh, folder);
    } finally {
      rmSync(fresh, { recursive: true, force: true });
    }
  }
  return join(folder, 'node_modules', name, 'bin/node');
}
