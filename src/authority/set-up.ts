import type { Pkcs11Settings } from '../crypto/pkcs11.js';
import { randomId, randomUUID } from '../crypto/random.js';
import { nameDatabaseError } from '../database/failure.js';
import { migrate } from '../database/migrate.js';
import { checkDatabaseUrl } from '../database/postgres-url.js';
import { Queries } from '../database/queries.js';
import type { AuthorityRow, Database } from '../database/tables.js';
import type { Clock } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import { isRotationRequest } from '../generated/api.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import { type AnchorChoice, createAnchor } from './anchors.js';
import { request } from './caller.js';
import { noAuthority } from './data-folder.js';
import { checkNotRetired } from './epoch.js';
import { type Custody, Keyring } from './keyring.js';
import { Ledger } from './ledger.js';
import { emptyDatabase, type Location, openDatabase } from './location.js';
import { decideAlone } from './sole-decision.js';

export interface OpenOptions extends Location {
  /** Protects the anchor keys. Without one, a key file in the data folder does. */
  readonly passphrase?: string;
  /** A token that makes and holds the keys of new anchors. */
  readonly pkcs11?: Pkcs11Settings;
  /** Refuses a folder that holds no authority, instead of setting it up. */
  readonly mustExist?: boolean;
  /** Used only when the folder is set up. */
  readonly firstAnchor?: AnchorChoice;
  readonly clock?: Clock;
  /** Of these, an authority heeds `chainLinks`, and `listBytes` for its partners' lists. */
  readonly limits?: Partial<Limits>;
}

export interface Opened {
  readonly ledger: Ledger;
  readonly clock: Clock;
  readonly isNew: boolean;
  close(): Promise<void>;
}

export async function openLedger({
  data,
  database,
  passphrase,
  pkcs11,
  mustExist,
  firstAnchor = {},
  clock = Date.now,
  limits,
}: OpenOptions): Promise<Opened> {
  if (database !== undefined) checkSharedCustody(database, passphrase);
  const choice = mustExist ? undefined : request(isRotationRequest, firstAnchor);
  const token = pkcs11 && (await import('../crypto/pkcs11.js')).Pkcs11Token.open(pkcs11);
  let db: Database | undefined;
  try {
    db = await openDatabase({ data, database }, mustExist ? 'write' : 'create');
    const { keyring, isNew } = await setUp(
      db,
      { folder: data ?? undefined, passphrase, token },
      choice,
      clock(),
    );
    const ledger = new Ledger(db, keyring, clock, withDefaultLimits(limits));
    return { ledger, clock, isNew, close: () => ledger.close().finally(() => token?.close()) };
  } catch (error) {
    token?.close();
    await db?.destroy();
    throw nameDatabaseError(error, 'UnusableDataFolder');
  }
}

/** Replicas have no folder in common, and so no key file. */
export function checkSharedCustody(database: string, passphrase: string | undefined): void {
  checkDatabaseUrl(database);
  if (passphrase === undefined)
    throw new TrustError(
      'MissingPassphrase',
      'replicas keep their keys under a shared passphrase; set PTF_PASSPHRASE',
    );
}

/**
 * Migrates the database and unlocks its keys. An empty one gets its keys and first anchor, in one
 * commit; without a choice of first anchor it is refused.
 */
async function setUp(
  db: Database,
  custody: Custody,
  firstAnchor: AnchorChoice | undefined,
  now: number,
): Promise<{ keyring: Keyring; isNew: boolean }> {
  await migrate(db);
  const known = await new Queries(db).authority();
  if (known) checkNotRetired(known, 'UnusableDataFolder');
  if (known) return { keyring: await Keyring.unlock(known.keyring, custody), isNew: false };
  if (!firstAnchor) throw db.replica ? emptyDatabase() : noAuthority(custody.folder ?? 'memory');

  const [keyring, stored] = await Keyring.create(custody);
  const rival = await db.transaction().execute(async (trx) => {
    const queries = new Queries(trx);
    const earlier = await queries.authority();
    if (earlier) return earlier;
    const authority: AuthorityRow = {
      name: randomId(),
      keyring: stored,
      anchors_version: randomUUID(),
      policies_version: '',
      revocation_epoch: 1,
      revoked_before: null,
      retired_at: null,
    };
    await queries.insert('authority', [authority]);
    const first = { actor: 'authority', operation: 'CreateAnchor', keyring, now, startsLog: true };
    await decideAlone(trx, first, (commit) => createAnchor(commit, firstAnchor, now));
    return undefined;
  });
  // Another process may have set it up in the meantime.
  return { keyring: rival ? await Keyring.unlock(rival.keyring, custody) : keyring, isNew: !rival };
}
