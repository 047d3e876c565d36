import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import type { Pkcs11Token } from '../crypto/pkcs11.js';
import { insertRows } from '../database/dump.js';
import { applyMigrations, hasTables, MIGRATIONS } from '../database/migrate.js';
import { revokeAllAccess } from '../database/restore-queries.js';
import type { Database } from '../database/tables.js';
import { DAY, parseTime } from '../encoding/time.js';
import { asRefusal, TrustError } from '../errors.js';
import type { BackupManifest } from '../generated/types.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { type BackupInfo, type BackupOptions, infoOf, nameBackupError, passphraseOf } from './backup.js';
import { type ByteSource, type OpenedBackup, openBackup } from './backup-format.js';
import type { Commit } from './commit.js';
import { nextEpoch } from './epoch.js';
import { Keyring } from './keyring.js';
import { openDatabase } from './location.js';
import { checkSharedCustody } from './set-up.js';
import { decideAlone } from './sole-decision.js';
import { withdrawAnchor } from './withdrawal.js';

/** A final backup that is older has most likely been restored before, and is then an old copy like any other. */
const LONGEST_MOVE = DAY;

export interface RestoreOptions extends BackupOptions {
  /**
   * A backup does not know what was revoked after it, so by default all that it grants is revoked. A `move`
   * keeps everything, and takes only a final backup, after which nothing can have happened.
   */
  readonly mode?: 'revoke-all' | 'move' | 'insecure-undo-later-revocations';
  /** The part of revoking all that belongs to other parts of the service. Returns how many there were of each kind. */
  revokeElsewhere(commit: Commit): Promise<Record<string, number>>;
}

type ReadOptions = Pick<BackupOptions, 'passphrase' | 'backupPassphrase' | 'progress'>;

export interface Restored {
  readonly backup: BackupInfo;
  readonly epoch: number;
  /** The anchor that now signs. */
  readonly anchorId: string;
  /** Absent if everything was kept. */
  readonly revoked?: Readonly<Record<string, number>>;
}

/** Fills an empty folder or database, in one transaction. The keys end up under `passphrase`, or else under a new key file. */
export async function restore(file: string | Readable, options: RestoreOptions): Promise<Restored> {
  const { data, database, passphrase, pkcs11, actor, clock = Date.now } = options;
  if (database !== undefined) checkSharedCustody(database, passphrase);
  const token = pkcs11 && (await import('../crypto/pkcs11.js')).Pkcs11Token.open(pkcs11);
  return withBackup(file, options, token, async (backup) => {
    checkUsable(backup.manifest, options.mode, clock());
    const { keyring } = backup;
    const db = await openDatabase(options, 'create');
    try {
      return await db.transaction().execute(async (trx) => {
        await load(trx, backup);
        const locked = await keyring.lock({ folder: data ?? undefined, passphrase });
        return decideAlone(trx, { actor, operation: 'Restore', keyring, now: clock() }, async (commit) => {
          await commit.queries.updateAuthority({ keyring: locked, retired_at: null });
          return startEpoch(trx, commit, infoOf(backup.id, backup.manifest), options);
        });
      });
    } finally {
      await db.destroy();
    }
  }).finally(() => token?.close());
}

/** Reads a backup to its end, and writes nothing. */
export function checkBackup(file: string | Readable, options: ReadOptions): Promise<BackupInfo> {
  return withBackup(file, options, undefined, async ({ id, manifest, batches }) => {
    for await (const _ of batches);
    return infoOf(id, manifest);
  });
}

async function withBackup<T>(
  file: string | Readable,
  options: ReadOptions,
  token: Pkcs11Token | undefined,
  work: (backup: OpenedBackup) => Promise<T>,
): Promise<T> {
  const passphrase = passphraseOf(options);
  const unlock = (locked: string): Promise<Keyring> =>
    Keyring.unlock(locked, { folder: undefined, passphrase, token }).catch((error) => {
      throw new TrustError(
        asRefusal(error).code,
        'the passphrase does not open the backup; check PTF_BACKUP_PASSPHRASE',
      );
    });
  const stream = typeof file === 'string' ? createReadStream(file) : file;
  try {
    const backup = await openBackup(sourceOf(stream, options), unlock);
    checkNotNewer(backup.manifest);
    return await work(backup);
  } catch (error) {
    throw nameBackupError(error, file);
  } finally {
    stream.destroy();
  }
}

function sourceOf(stream: Readable, { progress }: ReadOptions): ByteSource {
  const chunks: AsyncIterator<Uint8Array, undefined> = stream[Symbol.asyncIterator]();
  let rest: Uint8Array = new Uint8Array();
  let total = 0;
  return {
    async read(buffer, offset, length) {
      if (rest.length === 0) rest = (await chunks.next()).value ?? rest;
      const bytesRead = Math.min(length, rest.length);
      buffer.set(rest.subarray(0, bytesRead), offset);
      rest = rest.subarray(bytesRead);
      total += bytesRead;
      progress?.(total);
      return { bytesRead };
    },
  };
}

function checkNotNewer({ Format }: BackupManifest): void {
  if (Format <= MIGRATIONS.length) return;
  throw new TrustError(
    'UnsupportedFeature',
    `the backup's tables have format ${Format}, from a newer release; this one reads up to ${MIGRATIONS.length}`,
  );
}

function checkUsable({ MadeAt, RetiredAt }: BackupManifest, mode: RestoreOptions['mode'], now: number): void {
  // The epoch, and what counts as issued before it, both come from this clock.
  if (now < parseTime(MadeAt))
    throw new TrustError(
      'InvalidSetting',
      `the backup was made at ${MadeAt}, which is later than this clock says it is`,
    );
  if (mode !== 'move') return;
  if (RetiredAt === undefined)
    throw new TrustError('InvalidSetting', '--move needs a backup that was made with --final');
  if (now - parseTime(RetiredAt) > LONGEST_MOVE)
    throw new TrustError(
      'InvalidSetting',
      `--move works for a day after the first final backup, which was at ${RetiredAt}`,
    );
}

/** The rows go into tables of their own format, which are then migrated like any others. */
async function load(trx: Database, { manifest, batches }: OpenedBackup): Promise<void> {
  if (await hasTables(trx))
    throw new TrustError(
      'UnusableDataFolder',
      'there is data here already; restore into a new folder or an empty database',
    );
  await applyMigrations(trx, MIGRATIONS.slice(0, manifest.Format));
  for await (const { table, rows } of batches) await insertRows(trx, table, rows);
  await applyMigrations(trx, MIGRATIONS);
}

async function startEpoch(
  trx: Database,
  commit: Commit,
  backup: BackupInfo,
  { mode = 'revoke-all', revokeElsewhere }: RestoreOptions,
): Promise<Restored> {
  const { queries, authority, anchors, now } = commit;
  const epoch = nextEpoch(authority, now);
  const restored = { backup, epoch, anchorId: anchors.active(now).id };
  await queries.updateAuthority({ revocation_epoch: epoch });
  commit.note({ backupId: backup.id, madeAt: backup.madeAt, mode, epoch });
  if (mode === 'move' || mode === 'insecure-undo-later-revocations') return restored;

  await queries.updateAuthority({ revoked_before: now });
  const trusted = anchors.foreign().filter(({ standing }) => standing === 'trusted');
  const partners = new Map(trusted.map(({ line, id }) => [line, id]));
  for (const id of partners.values()) await withdrawAnchor(commit, id, false);
  const revoked = {
    ...(await revokeAllAccess(trx, now - GREATEST_SKEW)),
    partners: partners.size,
    ...(await revokeElsewhere(commit)),
  };
  commit.note(revoked);
  return { ...restored, revoked };
}
