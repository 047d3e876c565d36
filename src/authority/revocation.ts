import type { CredentialRow, InstanceRow, WithdrawnRow } from '../database/tables.js';
import { formatTime, MINUTE } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { CredentialStatus, RevocationChange, RevocationList } from '../generated/types.js';
import { signStatement } from '../objects/statement.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import type { Commit, View } from './commit.js';

/** How long a verifier may rely on a list, and so how long one that is cut off can miss a revocation. */
const LIST_LIFETIME = 10 * MINUTE;

export async function findCredential({ queries }: View, id: string): Promise<CredentialRow> {
  const credential = await queries.credential(id);
  if (!credential)
    throw new TrustError('NotFound', `there is no credential ${quote(id)}; expired ones are kept for a week`);
  return credential;
}

export async function findInstance({ queries }: View, id: string): Promise<InstanceRow> {
  const instance = await queries.instance(id);
  if (!instance) throw new TrustError('NotFound', `there is no instance ${quote(id)}`);
  return instance;
}

export async function revokeCredential(
  commit: Commit,
  { id, instance_id }: CredentialRow,
): Promise<string[]> {
  const instance = await findInstance(commit, instance_id);
  const unlessThis = (latest: string | null): string | null => (latest === id ? null : latest);
  await commit.queries.saveInstance({
    ...instance,
    instance_credential_id: unlessThis(instance.instance_credential_id),
    lifecycle_credential_id: unlessThis(instance.lifecycle_credential_id),
  });
  commit.note({ instanceId: instance_id });
  return commit.withdraw({ id }, 'Revoked');
}

/** Revokes all that an instance holds, and bars its ID for good. */
export async function revokeInstance(commit: Commit, instance: InstanceRow): Promise<string[]> {
  await commit.queries.saveInstance({ ...instance, revoked: 1 });
  const revoked = await commit.withdraw({ instance_id: instance.id }, 'Revoked');
  commit.note({ revoked: revoked.length });
  return revoked;
}

/** What was withdrawn after the list had this number, and could still be taken for current. */
export function withdrawnAfter({ queries, now }: View, number: number): Promise<WithdrawnRow[]> {
  return queries.withdrawals.after(number, now - GREATEST_SKEW);
}

export async function signList(view: View): Promise<RevocationList> {
  const { revoked_before } = view.authority;
  const content = {
    ...listing(view, await withdrawnAfter(view, 0)),
    ...(revoked_before !== null && { RevokedBefore: formatTime(revoked_before) }),
    History: view.anchors.history(),
  };
  return signStatement<RevocationList>(view.anchors.active(view.now), {
    Type: 'mpai-ptf/revocation-list',
    ...content,
  });
}

export function signChange(view: View, after: number, rows: readonly WithdrawnRow[]): RevocationChange {
  return signStatement<RevocationChange>(view.anchors.active(view.now), {
    Type: 'mpai-ptf/revocation-change',
    After: after,
    ...listing(view, rows),
  });
}

export function statusOf(row: CredentialRow, now: number): Exclude<CredentialStatus['Status'], 'Unknown'> {
  return row.withdrawal ?? (row.not_after < now ? 'Expired' : 'Good');
}

export async function signStatus(view: View, id: string): Promise<CredentialStatus> {
  const row = await view.queries.credential(id);
  const status = row ? statusOf(row, view.now) : 'Unknown';
  return signStatement<CredentialStatus>(view.anchors.active(view.now), {
    Type: 'mpai-ptf/credential-status',
    CredentialID: id,
    Status: status,
    ...period(view),
  });
}

function listing(
  view: View,
  rows: readonly WithdrawnRow[],
): Pick<RevocationList, 'Epoch' | 'Number' | 'IssuedAt' | 'ExpiresAt' | 'Entries'> {
  return {
    Epoch: view.authority.revocation_epoch,
    Number: view.authority.revocation_number,
    ...period(view),
    Entries: rows.map((row) => ({ CredentialID: row.id, Status: row.withdrawal })),
  };
}

function period({ now }: View): { IssuedAt: string; ExpiresAt: string } {
  return { IssuedAt: formatTime(now), ExpiresAt: formatTime(now + LIST_LIFETIME) };
}
