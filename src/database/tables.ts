import type { Kysely } from 'kysely';
import type { InstanceType, LifecycleState, Withdrawal } from '../generated/types.js';

// Times are milliseconds since 1970. Flags are 0 or 1, which every SQL database can store.

/** The one row that describes the authority. Every commit reads it first and writes it last. */
export interface AuthorityRow {
  name: string;
  /** The data key, wrapped under the passphrase or the key file. */
  keyring: string;
  /** Changes whenever the anchors do, so that each process knows when its cache is stale. */
  anchors_version: string;
  revocation_epoch: number;
  revocation_number: number;
  /** The signed AuditHead; empty only inside the very first commit. */
  audit_head: string;
}

export interface AnchorRow {
  id: string;
  json: string;
  not_after: number;
  distrusted: 0 | 1;
  /** Own anchors: their place in the line of succession, encrypted key, and first moment as signer. */
  generation: number | null;
  sealed_key: string | null;
  activates_at: number | null;
  succession: string | null;
  /** Foreign anchors: a JSON array of ID patterns. */
  scope: string | null;
}

export interface InstanceRow {
  id: string;
  state: LifecycleState;
  revoked: 0 | 1;
  /** These three are null for an ID that was never enrolled. */
  type: InstanceType | null;
  specification: string | null;
  cii: string | null;
  may_run: 0 | 1;
  /** The latest credentials. Null once revoked, so that the instance cannot renew them itself. */
  instance_credential_id: string | null;
  lifecycle_credential_id: string | null;
}

export interface CredentialRow {
  id: string;
  type: 'InstanceCredential' | 'ProcessLifecycleCredential';
  instance_id: string;
  anchor_id: string;
  not_before: number;
  not_after: number;
  /** As asked for, so that a renewal gets the same. */
  lifetime: string | null;
  json: string;
  withdrawal: Withdrawal | null;
  withdrawal_number: number | null;
}

export interface JoinTokenRow {
  /** SHA-256 of the token, which is not stored. */
  hash: string;
  id: string;
  /** The JoinTokenRequest. */
  terms: string;
  expires_at: number;
}

export interface Tables {
  migrations: { number: number };
  authority: AuthorityRow;
  anchors: AnchorRow;
  instances: InstanceRow;
  credentials: CredentialRow;
  join_tokens: JoinTokenRow;
  /** Hashes of the request IDs and challenges that have been used. */
  spent: { hash: string; expires_at: number };
  audit: { sequence: number; record: string };
}

export type Database = Kysely<Tables>;
