import { existsSync } from 'node:fs';
import { lstat, mkdir, mkdtemp, opendir, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { tryLock, type Unlock } from './file-lock.js';

// A scratch folder is `ptf-package-*/files`, and its process holds the `lock` beside it. The folder is made
// after the lock is taken and removed before it is given up, so one with a free lock has been abandoned.

const PREFIX = 'ptf-package-';
const FILES = 'files';
const LOCK = 'lock';

const held = new Map<string, Unlock>();

/** A new folder that only this user can enter. */
async function makeScratch(): Promise<string> {
  const home = await mkdtemp(join(await realpath(tmpdir()), PREFIX));
  const folder = join(home, FILES);
  try {
    const unlock = await tryLock(join(home, LOCK));
    if (!unlock) throw new Error('the lock of a new temporary folder is taken');
    held.set(folder, unlock);
    await mkdir(folder, { mode: 0o700 });
    return folder;
  } catch (error) {
    await removeScratch(folder);
    await remove(home);
    throw error;
  }
}

/** Does nothing to a folder that is not held. */
async function removeScratch(folder: string): Promise<void> {
  const unlock = held.get(folder);
  if (!unlock) return;
  await discard(dirname(folder), unlock).finally(() => held.delete(folder));
}

/** Lends the work such a folder, and removes it afterwards. */
export async function withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await makeScratch();
  try {
    return await work(folder);
  } finally {
    await removeScratch(folder);
  }
}

/** The same, but if the work succeeds the folder stays until `release` is called. */
export async function holdScratch<T extends object>(
  work: (folder: string) => Promise<T>,
): Promise<T & { release(): Promise<void> }> {
  const folder = await makeScratch();
  try {
    return { ...(await work(folder)), release: () => removeScratch(folder) };
  } catch (error) {
    await removeScratch(folder);
    throw error;
  }
}

/** Removes the scratch folders of this user's dead processes. A failure is reported, and the rest are still tried. */
export async function sweepScratch(failed: (error: unknown) => void): Promise<void> {
  const root = tmpdir();
  try {
    for await (const { name } of await opendir(root))
      if (name.startsWith(PREFIX)) await sweep(join(root, name)).catch(failed);
  } catch (error) {
    failed(error);
  }
}

async function sweep(home: string): Promise<void> {
  const isFilled = (): boolean => existsSync(join(home, FILES));
  const found = await lstat(home).catch(() => undefined);
  if (!found?.isDirectory() || found.uid !== (process.getuid?.() ?? found.uid) || !isFilled()) return;
  try {
    const unlock = await tryLock(join(home, LOCK));
    if (unlock) await discard(home, unlock);
  } catch (error) {
    // Otherwise its owner, or another sweep, came first.
    if (isFilled()) throw error;
  }
}

async function discard(home: string, unlock: Unlock): Promise<void> {
  await remove(join(home, FILES)).finally(unlock);
  await remove(home);
}

function remove(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 3 });
}
