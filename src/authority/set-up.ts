import { randomId, randomUUID } from '../crypto/random.js';
import { migrate } from '../database/migrate.js';
import { Queries } from '../database/queries.js';
import type { AuthorityRow, Database } from '../database/tables.js';
import { TrustError } from '../errors.js';
import { AnchorSet } from './anchor-set.js';
import { type AnchorChoice, createAnchor } from './anchors.js';
import { EMPTY_SPAN } from './audit-chain.js';
import { Commit } from './commit.js';
import { noAuthority } from './data-folder.js';
import { type Custody, Keyring } from './keyring.js';

/**
 * Migrates the database and unlocks its keys. An empty one gets its keys and first anchor, in one
 * commit; without a choice of first anchor it is refused.
 */
export async function setUp(
  db: Database,
  custody: Custody,
  firstAnchor: AnchorChoice | undefined,
  now: number,
): Promise<{ keyring: Keyring; isNew: boolean }> {
  await migrate(db);
  const known = await new Queries(db).authority();
  if (known) return { keyring: await Keyring.unlock(known.keyring, custody), isNew: false };
  if (!firstAnchor) throw noAuthority(custody.folder ?? 'memory');

  const [keyring, stored] = await Keyring.create(custody);
  const rival = await db.transaction().execute(async (trx) => {
    const queries = new Queries(trx);
    const first = await queries.authority();
    if (first) return first;
    const authority: AuthorityRow = {
      name: randomId(),
      keyring: stored,
      anchors_version: randomUUID(),
      revocation_epoch: 1,
      revocation_number: 0,
      audit_head: '',
    };
    await queries.insert('authority', [authority]);
    const commit = new Commit(
      { queries, now, authority, keyring, anchors: new AnchorSet('', [], keyring) },
      EMPTY_SPAN,
    );
    const result = await commit.decide(
      { actor: 'authority', operation: 'CreateAnchor', target: authority.name },
      () => createAnchor(commit, firstAnchor, now),
    );
    if (result instanceof TrustError) throw result;
    await commit.finish();
    return undefined;
  });
  // Another process may have set the folder up in the meantime.
  return { keyring: rival ? await Keyring.unlock(rival.keyring, custody) : keyring, isNew: !rival };
}
