import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { randomSecret, randomUUID } from '../crypto/random.js';
import { onDisk, readFile } from '../encoding/files.js';
import { decodeText } from '../encoding/text.js';
import { TrustError, within } from '../errors.js';

export const OWNER_ONLY_FILE = 0o600;
const OWNER_ONLY_FOLDER = 0o700;
const LONGEST_SECRET = 4096;

export function databaseFile(folder: string): string {
  return join(folder, 'ptf.sqlite');
}

export function adminTokenFile(folder: string): string {
  return join(folder, 'admin.token');
}

/** The database file of a folder that has been set up. */
export function existingDatabase(folder: string): string {
  const file = databaseFile(folder);
  if (existsSync(file)) return file;
  throw noAuthority(folder);
}

export function noAuthority(folder: string): TrustError {
  return new TrustError(
    'UnusableDataFolder',
    `${folder} holds no authority; check --data, or run "ptf serve" there first`,
  );
}

/** Makes the folder and an empty database file, readable by their owner alone, unless they exist. */
export function prepareDatabase(folder: string): string {
  const file = databaseFile(folder);
  within(folder, () =>
    onDisk(() => {
      mkdirSync(folder, { recursive: true, mode: OWNER_ONLY_FOLDER });
      // Closing a file drops this process's locks on it, so one that SQLite may have open is left alone.
      if (!existsSync(file)) closeSync(openSync(file, 'a', OWNER_ONLY_FILE));
    }),
  );
  return file;
}

export function readSecret(file: string): string {
  return within(file, () => decodeText(readFile(file, LONGEST_SECRET)).trim());
}

/** The secret in a file, which is made on first use. A crash or a race never leaves half of one. */
export function ensureSecret(file: string): string {
  if (!existsSync(file)) within(file, () => onDisk(() => writeSecret(file, randomSecret(), linkSync)));
  return readSecret(file);
}

/** Puts a secret in the place of whatever the file held, and returns it. */
export function replaceSecret(file: string, secret: string): string {
  within(file, () =>
    onDisk(() => {
      mkdirSync(dirname(file), { recursive: true, mode: OWNER_ONLY_FOLDER });
      writeSecret(file, secret, renameSync);
    }),
  );
  return secret;
}

function writeSecret(file: string, secret: string, place: (draft: string, file: string) => void): void {
  const draft = `${file}.${randomUUID()}`;
  try {
    writeFileSync(draft, `${secret}\n`, { mode: OWNER_ONLY_FILE, flag: 'wx', flush: true });
    place(draft, file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(file));
}

/** Puts the names in a folder on disk. */
export function syncFolder(path: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(path, 'r');
  fsyncSync(folder);
  closeSync(folder);
}
