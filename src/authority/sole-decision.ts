import { Queries } from '../database/queries.js';
import type { Database } from '../database/tables.js';
import { TrustError } from '../errors.js';
import { RevocationLists } from '../verify/revocation.js';
import { AnchorSet } from './anchor-set.js';
import { AuditHeads, AuditWriter } from './audit-heads.js';
import type { Caller } from './caller.js';
import { Commit, loadPolicies } from './commit.js';
import type { Keyring } from './keyring.js';

interface Occasion extends Caller {
  readonly operation: string;
  readonly keyring: Keyring;
  readonly now: number;
  /** Only for a new authority. Anywhere else, a log without a head is broken. */
  readonly startsLog?: boolean;
}

/** Makes and records one decision about the authority itself, in the caller's transaction, beside which no other writer runs. */
export async function decideAlone<T>(
  trx: Database,
  { keyring, now, startsLog = false, ...act }: Occasion,
  work: (commit: Commit) => Promise<T>,
): Promise<T> {
  const queries = new Queries(trx);
  const authority = await queries.authority();
  if (!authority) throw new TrustError('UnusableDataFolder', 'the database has lost its authority');
  const anchors = new AnchorSet(authority.anchors_version, await queries.anchors(), keyring);
  const policies = await loadPolicies(queries, authority.policies_version);
  const commit = new Commit(
    { queries, now, authority, keyring, anchors, policies, partnerLists: new RevocationLists() },
    new AuditWriter(
      queries,
      0,
      startsLog ? undefined : new AuditHeads(await queries.audit.writers(), anchors),
    ),
  );
  const result = await commit.decide({ ...act, target: authority.name }, () => work(commit));
  if (result instanceof TrustError) throw result;
  await commit.finish();
  return result;
}
