import type { Database } from './tables.js';

/**
 * Takes from every instance what lets it ask for anything, and deletes every token and enrolment rule.
 * The credentials get no number, and so no entry in the list, whose `RevokedBefore` covers them all.
 */
export async function revokeAllAccess(
  trx: Database,
  liveAt: number,
): Promise<Record<'credentials' | 'tokens' | 'enrolmentRules', number>> {
  const credentials = await trx
    .updateTable('credentials')
    .set({ withdrawal: 'Revoked' })
    .where('not_after', '>=', liveAt)
    .where('withdrawal', 'is distinct from', 'Revoked')
    .executeTakeFirstOrThrow();
  await trx
    .updateTable('instances')
    .set({ instance_credential_id: null, lifecycle_credential_id: null })
    .execute();
  await trx.deleteFrom('evidence').execute();
  const tokens = await trx.deleteFrom('tokens').executeTakeFirstOrThrow();
  const rules = await trx
    .deleteFrom('documents')
    .where('kind', '=', 'enrolment-rule')
    .executeTakeFirstOrThrow();
  return {
    credentials: Number(credentials.numUpdatedRows),
    tokens: Number(tokens.numDeletedRows),
    enrolmentRules: Number(rules.numDeletedRows),
  };
}
