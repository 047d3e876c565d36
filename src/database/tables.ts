import type { CompiledQuery, Kysely, QueryResult } from 'kysely';
import type { InstanceType, LifecycleState, Withdrawal } from '../generated/types.js';
import type { Standing } from '../verify/anchor-store.js';

// Times are milliseconds since 1970. Flags are 0 or 1, which every SQL database can store.

/** The one row that describes the authority. Every transaction reads it first. */
export interface AuthorityRow {
  name: string;
  /** The data key, wrapped under the passphrase or the key file. */
  keyring: string;
  /** These change with the anchors and the policies, so that each process knows when its caches are stale. */
  anchors_version: string;
  policies_version: string;
  revocation_epoch: number;
  /** When a restore revoked all that had been issued. */
  revoked_before: number | null;
  /** When a final backup ended the use of this database. */
  retired_at: number | null;
}

export interface AuthorityState extends AuthorityRow {
  /** The highest that any writer has given out. */
  revocation_number: number;
  /** How many migrations the database has had. */
  format: number;
}

/** What every commit changes is kept apart for each writer, numbered from 0. On SQLite there is one. */
export interface WriterRow {
  number: number;
  /** The signed AuditHead of the chain with this number. */
  audit_head: string;
  /** The number of the latest revocation list that this writer made. */
  revocation_number: number;
}

export interface AnchorRow {
  id: string;
  json: string;
  not_after: number;
  standing: Standing;
  /** The authority's name for its own anchors; for a partner's, the ID of the first that was trusted. */
  line: string;
  generation: number;
  /** Own anchors: the encrypted key, the first moment as signer, and the signed statements about it. */
  sealed_key: string | null;
  activates_at: number | null;
  succession: string | null;
  withdrawal: string | null;
  recovery: string | null;
  /** Foreign anchors: a JSON array of ID patterns, the list to follow, and a PublicKey as JSON. */
  scope: string | null;
  list_url: string | null;
  recovery_key: string | null;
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
  /** The `Validity.Scope` of an intermediate issuer. */
  issuer_scope: string | null;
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

export type WithdrawnRow = Pick<CredentialRow, 'id' | 'instance_id'> & {
  withdrawal: NonNullable<CredentialRow['withdrawal']>;
};

export interface TokenRow {
  /** SHA-256 of the token, which is not stored. */
  hash: string;
  id: string;
  kind: 'api' | 'join' | 'link' | 'console';
  /** The TokenRequest or JoinTokenRequest. */
  terms: string;
  expires_at: number;
}

export interface DocumentRow {
  kind: 'policy' | 'enrolment-rule';
  id: string;
  json: string;
  sealed_secret: string | null;
}

/** The latest Attestation Evidence of an instance. */
export interface EvidenceRow {
  instance_id: string;
  json: string;
  /** In hex: what a TPM quote in it must have been made for. */
  nonce: string;
}

/** The encrypted list of one owner's areas in Secure Storage. */
export interface StorageIndexRow {
  owner: string;
  version: string;
  sealed: Uint8Array;
}

/** An encrypted piece of one version of an area. */
export interface StoragePartRow extends StorageIndexRow {
  part: number;
}

export interface Tables {
  migrations: { number: number };
  authority: AuthorityRow;
  writers: WriterRow;
  anchors: AnchorRow;
  instances: InstanceRow;
  credentials: CredentialRow;
  evidence: EvidenceRow;
  tokens: TokenRow;
  documents: DocumentRow;
  storage_indexes: StorageIndexRow;
  storage_parts: StoragePartRow;
  /** Hashes of the request IDs and challenges that have been used. */
  spent: { hash: string; expires_at: number };
  audit: { chain: number; sequence: number; record: string };
}

/** What a process has as one of several that write to PostgreSQL at once. */
export interface Replica {
  /** Its number in `writers`. It can change when the connection has been lost. */
  readonly writer: number;
  /** Called when the list or the anchors have changed, or word of that may have been missed. */
  onNews: () => void;
}

/**
 * A transaction is one of three kinds. With the access mode `read only` it reads one snapshot. By default it
 * writes, and no other writer runs. With the isolation level `snapshot` it writes beside others, and may
 * throw a `Conflict`.
 */
export type Database = Kysely<Tables> & {
  readonly replica?: Replica;
  /** SQLite's one connection, without kysely's queue before it. Only for whoever has a transaction open. */
  readonly direct?: Direct;
};

export interface Direct {
  executeQuery<Row>(query: CompiledQuery<Row>): Promise<QueryResult<Row>>;
}
