import { existsSync } from 'node:fs';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Stream, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { randomUUID } from '../crypto/random.js';
import { dumpRows } from '../database/dump.js';
import { nameDatabaseError } from '../database/failure.js';
import { appliedMigrations, migrate } from '../database/migrate.js';
import type { AuthorityRow, Database } from '../database/tables.js';
import { nameFileError } from '../encoding/files.js';
import { formatTime } from '../encoding/time.js';
import { asRefusal, placed, TrustError } from '../errors.js';
import type { BackupManifest } from '../generated/types.js';
import { BackupWriter } from './backup-format.js';
import type { Caller } from './caller.js';
import { OWNER_ONLY_FILE, syncFolder } from './data-folder.js';
import { Keyring } from './keyring.js';
import { openDatabase } from './location.js';
import type { OpenOptions } from './set-up.js';
import { decideAlone } from './sole-decision.js';

export interface BackupOptions extends Omit<OpenOptions, 'mustExist' | 'firstAnchor' | 'limits'>, Caller {
  /** Protects the backup. By default `passphrase` does; a key file cannot, since it stays on this machine. */
  readonly backupPassphrase?: string;
  /** Hears how many bytes of the backup have been written or read so far. */
  progress?(bytes: number): void;
}

export interface BackupInfo {
  readonly id: string;
  readonly madeAt: string;
  readonly final: boolean;
}

/**
 * Writes one moment of the database to a new file, or a stream. It changes nothing and migrates nothing, unless it is
 * `final`: then it first retires the database, so that nothing can happen after the copy.
 */
export async function backUp(
  file: string | Writable,
  options: BackupOptions,
  { final = false } = {},
): Promise<BackupInfo> {
  const { data, passphrase, pkcs11, actor, clock = Date.now } = options;
  const backupPassphrase = passphraseOf(options);
  const token = final && pkcs11 ? (await import('../crypto/pkcs11.js')).Pkcs11Token.open(pkcs11) : undefined;
  let db: Database | undefined;
  let retired = false;
  try {
    const source = await openDatabase(options, final ? 'write' : 'read');
    db = source;
    await appliedMigrations(source);
    const locked = (await authorityIn(source)).keyring;
    const keyring = await Keyring.unlock(locked, { folder: data ?? undefined, passphrase, token });
    return await writeWhole(file, async (write) => {
      const writer = await BackupWriter.create(keyring, backupPassphrase);
      if (final) await retire(source, { actor, keyring, now: clock() });
      retired = final;
      return source
        .transaction()
        .setAccessMode('read only')
        .execute(async (trx) => {
          const { retired_at } = await authorityIn(trx);
          const manifest: BackupManifest = {
            Format: await appliedMigrations(trx),
            MadeAt: formatTime(clock()),
            RetiredAt: retired_at === null ? undefined : formatTime(retired_at),
          };
          await write(counted(writer.write(manifest, dumpRows(trx)), options));
          return infoOf(writer.id, manifest);
        });
    });
  } catch (error) {
    const named = nameBackupError(error, file);
    throw retired
      ? placed('the database is retired, but has no final backup; run this again', asRefusal(named))
      : named;
  } finally {
    token?.close();
    await db?.destroy();
  }
}

export function infoOf(id: string, { MadeAt, RetiredAt }: BackupManifest): BackupInfo {
  return { id, madeAt: MadeAt, final: RetiredAt !== undefined };
}

export function passphraseOf(options: Pick<BackupOptions, 'passphrase' | 'backupPassphrase'>): string {
  const passphrase = options.backupPassphrase ?? options.passphrase;
  if (passphrase) return passphrase;
  throw new TrustError(
    'MissingPassphrase',
    'a backup is always under a passphrase; set PTF_BACKUP_PASSPHRASE',
  );
}

/** A failure of the file system is about the backup's file: all others have been named where they arose. */
export function nameBackupError(error: unknown, file: string | Stream): unknown {
  const named = nameFileError(error);
  return named !== error && named instanceof TrustError
    ? placed(typeof file === 'string' ? file : 'the backup', named)
    : nameDatabaseError(error, 'UnusableDataFolder');
}

async function authorityIn(db: Database): Promise<AuthorityRow> {
  const authority = await db.selectFrom('authority').selectAll().executeTakeFirst();
  if (!authority) throw new TrustError('UnusableDataFolder', 'the database holds no authority');
  return authority;
}

/** It may be retired already, by a final backup that could not be written to its end. */
async function retire(db: Database, by: Caller & { keyring: Keyring; now: number }): Promise<void> {
  await migrate(db);
  await db.transaction().execute(async (trx) => {
    if ((await authorityIn(trx)).retired_at !== null) return;
    await decideAlone(trx, { ...by, operation: 'Retire' }, async ({ queries }) => {
      await queries.updateAuthority({ retired_at: by.now });
      await queries.withdrawals.announce();
    });
  });
}

async function* counted(
  chunks: AsyncIterable<Uint8Array>,
  { progress }: BackupOptions,
): AsyncGenerator<Uint8Array> {
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    progress?.(bytes);
    yield chunk;
  }
}

/** A file gets its name only once all of it is on disk. `work` starts only if it can be created. */
async function writeWhole<T>(
  file: string | Writable,
  work: (write: (bytes: AsyncIterable<Uint8Array>) => Promise<void>) => Promise<T>,
): Promise<T> {
  if (typeof file !== 'string') return work((bytes) => pipeline(bytes, file, { end: false }));
  const checkAbsent = (): void => {
    if (existsSync(file))
      throw new TrustError('InvalidSetting', `${file} exists, and a backup replaces nothing`);
  };
  checkAbsent();
  const draft = `${file}.${randomUUID()}.partial`;
  const handle = await open(draft, 'wx', OWNER_ONLY_FILE);
  try {
    const result = await work((bytes) => writeFile(handle, bytes));
    await handle.sync();
    await handle.close();
    // A hard link would leave no gap after the check, but many file systems for backups have none.
    checkAbsent();
    await rename(draft, file);
    syncFolder(dirname(file));
    return result;
  } finally {
    await handle.close();
    await rm(draft, { force: true });
  }
}
