import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp } from '../../src/authority/backup.js';
import { openDatabase } from '../../src/authority/location.js';
import { restore } from '../../src/authority/restore.js';
import { revokeAdmissions } from '../../src/controller/admissions.js';
import { sha256Hex } from '../../src/crypto/hash.js';
import { SECOND } from '../../src/encoding/time.js';
import { ADMIN, openAuthority } from './authority.js';
import { tempFolder } from './index.js';

export const BACKUP_PASSPHRASE = 'the passphrase of the backup';
const USUAL = { ...ADMIN, backupPassphrase: BACKUP_PASSPHRASE };

/** Returns the new file. `source` is what opens the authority. */
export async function copyOf(source, how) {
  const file = join(tempFolder(), 'backup');
  await backUp(file, { ...USUAL, ...source }, how);
  return file;
}

export const restoreInto = (file, target) =>
  restore(file, { ...USUAL, revokeElsewhere: revokeAdmissions, ...target });

/** Restores a second later, by default into a new folder, and opens the result. */
export async function restored(file, { mode, ...options }) {
  const target = { data: tempFolder(), ...options };
  target.clock.advance(SECOND);
  const report = await restoreInto(file, { ...target, mode });
  return { ...(await openAuthority({ ...target, mustExist: true })), ...target, report };
}

/** Every row of every table, in an order that no database chooses, and found without the backup's help. */
export async function rowsIn(location) {
  const db = await openDatabase(location, 'create');
  const rows = {};
  const hashed = (value) => (value instanceof Uint8Array ? sha256Hex(value) : value);
  for (const { name } of await db.introspection.getTables()) {
    const all = await db.selectFrom(name).selectAll().execute();
    rows[name] = all.map((row) => JSON.stringify(Object.values(row).map(hashed))).sort();
  }
  await db.destroy();
  return rows;
}

/** The hash of each file, but for the empty journal and its index, which SQLite makes in order to read. */
export function filesIn(folder) {
  const files = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]);
  return files
    .filter(([name, bytes]) => !name.endsWith('-shm') && !(name.endsWith('-wal') && bytes.length === 0))
    .map(([name, bytes]) => [name, sha256Hex(bytes)]);
}
