import { existsSync, statSync } from 'node:fs';
import { nameDatabaseError } from '../database/failure.js';
import { findDamage, serverTime } from '../database/health.js';
import { appliedMigrations, MIGRATIONS } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import type { AnchorRow, AuthorityRow, Database } from '../database/tables.js';
import { onDisk } from '../encoding/files.js';
import { parseJson } from '../encoding/json.js';
import { formatTime, parseTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import { isAuditHead, isAuditRecord } from '../generated/objects.js';
import { DEFAULT_SKEW } from '../verify/trust.js';
import { rotationTime } from './anchors.js';
import { adminTokenFile, databaseFile } from './data-folder.js';
import { checkNotRetired } from './epoch.js';
import {
  compareClocks,
  type Finding,
  judgeExpiry,
  type Outlook,
  ok,
  problem,
  SET_CLOCKS,
  warning,
} from './findings.js';
import { Keyring, keyFile } from './keyring.js';
import { openDatabase } from './location.js';

const RESTORE = 'restore a backup into a new place, with "ptf restore"';

export interface Examined {
  readonly data: string;
  readonly database?: string;
  readonly passphrase?: string;
}

/** Examines an authority, also a live one, through a connection that can only read. */
export async function examineAuthority(examined: Examined, outlook: Outlook): Promise<Finding[]> {
  const findings: Finding[] = [];
  let db: Database | undefined;
  try {
    findings.push(...examineModes(examined.data));
    db = await openDatabase(examined, 'read');
    for await (const finding of examineDatabase(db, examined, outlook)) findings.push(finding);
  } catch (error) {
    const { message } = asRefusal(nameDatabaseError(error, 'UnusableDataFolder'));
    const cure = `check that this is the right place, release and user; if it is damaged, ${RESTORE}`;
    findings.push(problem('database', message, cure));
  } finally {
    await db?.destroy();
  }
  return findings;
}

function examineModes(folder: string): Finding[] {
  // Windows has access lists in place of modes.
  if (process.platform === 'win32' || !existsSync(folder)) return [];
  const secrets = [
    keyFile(folder),
    adminTokenFile(folder),
    ...['', '-wal', '-shm'].map((suffix) => databaseFile(folder) + suffix),
  ];
  const loose = (path: string, forbidden: number, due: string): Finding[] => {
    const mode = (onDisk(() => statSync(path, { throwIfNoEntry: false }))?.mode ?? 0) & 0o777;
    if (!(mode & forbidden)) return [];
    return [
      problem(
        'files',
        `${path} has the mode ${mode.toString(8)}, which is too open to other users`,
        `give it the mode ${due}, with chmod`,
      ),
    ];
  };
  const findings = [...loose(folder, 0o022, '700'), ...secrets.flatMap((file) => loose(file, 0o077, '600'))];
  return findings.length > 0
    ? findings
    : [ok('files', `no other user can change ${folder}, or read its secrets`)];
}

async function* examineDatabase(db: Database, examined: Examined, outlook: Outlook): AsyncGenerator<Finding> {
  const damage = await findDamage(db);
  if (damage !== undefined) return yield problem('database', `it is damaged: ${damage}`, RESTORE);
  const format = await appliedMigrations(db);
  if (format < MIGRATIONS.length)
    return yield warning(
      'database',
      `it has the earlier format ${format}`,
      'start "ptf serve", which brings it up to date',
    );
  const queries = new Queries(db);
  const authority = await queries.authority();
  if (!authority) throw new TrustError('UnusableDataFolder', 'the database holds no authority');
  checkNotRetired(authority, 'UnusableDataFolder');
  yield ok('database', `it holds the authority ${authority.name}, in the present format`);
  yield await examineKeys(authority, examined);

  yield await examineClock(queries, outlook.now);
  const asked = Date.now();
  const time = await serverTime(db);
  if (time !== undefined) yield compareClocks('the database', time, asked);

  yield* examineAnchors(
    (await queries.anchors()).filter(({ standing }) => standing === 'trusted'),
    outlook,
  );
  for (const { id, kind, expires_at } of await queries.tokens.live(outlook.now)) {
    if (kind === 'api' && expires_at <= outlook.horizon)
      yield judgeExpiry(`the API token ${id}`, expires_at, outlook, 'make another with "ptf token create"');
  }
}

async function examineKeys({ keyring }: AuthorityRow, { data, passphrase }: Examined): Promise<Finding> {
  try {
    await Keyring.unlock(keyring, { folder: data, passphrase });
    return ok('keys', `${passphrase === undefined ? 'the key file' : 'the passphrase'} opens the keys`);
  } catch (error) {
    const { code, message } = asRefusal(error);
    const judge = code === 'MissingPassphrase' && passphrase === undefined ? warning : problem;
    return judge('keys', message, 'give this command the passphrase or the key file that the service has');
  }
}

/** A clock that has gone back shows in the audit log. One that is ahead shows only against another. */
async function examineClock(queries: Queries, now: number): Promise<Finding> {
  let latest = 0;
  for (const { number, audit_head } of await queries.audit.writers()) {
    const { Last } = validate(isAuditHead, parseJson(audit_head), 'BrokenAuditChain', 'an audit head');
    for (const { record } of await queries.audit.after(number, Last.Sequence - 1, 1)) {
      const { Time } = validate(isAuditRecord, parseJson(record), 'BrokenAuditChain', 'an audit record');
      latest = Math.max(latest, parseTime(Time));
    }
  }
  return now + DEFAULT_SKEW >= latest
    ? ok('clock', `it is ${formatTime(now)}, and no audit record is from the future`)
    : problem(
        'clock',
        `it is ${formatTime(now)}, but the last audit record is from ${formatTime(latest)}`,
        SET_CLOCKS,
      );
}

/** Only the newest of each line matters: the others are meant to end. */
function examineAnchors(trusted: readonly AnchorRow[], outlook: Outlook): Finding[] {
  const newest = new Map(
    trusted.toSorted((a, b) => a.generation - b.generation).map((row) => [row.line, row]),
  );
  return [...newest.values()].map((row) => {
    if (row.sealed_key === null) {
      const cure = 'get its successor and use "ptf anchor trust", or else "ptf anchor distrust"';
      return judgeExpiry(`the partner's anchor ${quote(row.id)}`, row.not_after, outlook, cure);
    }
    // However short its life, the service replaces it in time. So it is worth a warning only once that is overdue.
    const horizon = outlook.now >= rotationTime(row) ? row.not_after : outlook.now;
    const cure = 'run "ptf anchor rotate", or a service that rotates by itself';
    return judgeExpiry(`the anchor ${row.id}`, row.not_after, { ...outlook, horizon }, cure);
  });
}
