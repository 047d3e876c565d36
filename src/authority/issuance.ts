import { SHA256 } from '../crypto/algorithms.js';
import { randomUUID } from '../crypto/random.js';
import type { CredentialRow, InstanceRow } from '../database/tables.js';
import { quote, TrustError } from '../errors.js';
import type {
  Edition,
  Evidence,
  InstanceCredentialJson,
  InstanceType,
  LifecycleCredentialJson,
  LifecycleRequest,
  LifecycleState,
} from '../generated/types.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import {
  evidenceHashes,
  type Issuance,
  type Subject,
  signInstanceCredential,
  signLifecycleCredential,
} from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import { checkAlgorithmsAllowed, checkSubjectAllowed } from '../verify/anchor-policy.js';
import type { Commit } from './commit.js';
import { checkTransition } from './lifecycle.js';
import { credentialValidity } from './validity.js';

const DEFAULT_LIFETIMES = { InstanceCredential: 'PT24H', ProcessLifecycleCredential: 'PT1H' } as const;

export interface Terms {
  readonly edition: Edition;
  readonly lifetime?: string | null | undefined;
  /** The lifetime is that of an earlier credential, and is cut to the Policies instead of refused. */
  readonly inherited?: boolean;
  readonly evidence?: readonly Evidence[];
}

/** Issues a PLC on the administrator's word. The ID need not be enrolled. */
export async function issueLifecycle(
  commit: Commit,
  request: LifecycleRequest,
  edition: Edition,
): Promise<LifecycleCredentialJson> {
  const { instanceId, state, from, lifetime, evidence } = request;
  const instance = await commit.queries.instance(instanceId);
  checkTransition(instanceId, instance, state);
  if (from !== undefined && from !== instance?.state) {
    throw new TrustError(
      'ForbiddenTransition',
      `${quote(instanceId)} is ${instance?.state ?? 'new'}, not ${from}`,
    );
  }
  return moveTo(commit, instance ?? (await newInstance(commit, instanceId)), state, {
    edition,
    lifetime,
    evidence,
  });
}

export async function newInstance({ anchors, queries }: Commit, id: string): Promise<InstanceRow> {
  if (anchors.find(id)) throw new TrustError('IdentifierTaken', `the ID ${quote(id)} belongs to an anchor`);
  // A TargetID may name an instance or a credential, and one must not answer for the other.
  if (await queries.credential(id))
    throw new TrustError('IdentifierTaken', `the ID ${quote(id)} belongs to a credential`);
  return {
    id,
    state: 'Created',
    revoked: 0,
    type: null,
    specification: null,
    cii: null,
    may_run: 0,
    issuer_scope: null,
    instance_credential_id: null,
    lifecycle_credential_id: null,
  };
}

/** Issues a PLC for `state`, which the caller has checked may follow, and saves the instance. */
export async function moveTo(
  commit: Commit,
  instance: InstanceRow,
  state: LifecycleState,
  terms: Terms,
): Promise<LifecycleCredentialJson> {
  const { evidence = [] } = terms;
  if (state !== instance.state)
    await commit.withdraw({ instance_id: instance.id, type: 'ProcessLifecycleCredential' }, 'Superseded');
  const hashes = evidenceHashes(evidence);
  const { id, json } = await issue(
    commit,
    'ProcessLifecycleCredential',
    instance,
    terms,
    hashes,
    (issuance) => signLifecycleCredential(issuance, instance.id, state, evidence),
  );
  await commit.queries.saveInstance({ ...instance, state, lifecycle_credential_id: id });
  commit.note({ state, lifecycleCredentialId: id });
  return json;
}

/** Issues an Instance Credential. Returns it, and the instance as the caller is to save it. */
export async function certify(
  commit: Commit,
  instance: InstanceRow,
  identity: Identity,
  terms: Terms,
): Promise<[InstanceCredentialJson, InstanceRow]> {
  const subject = { ...subjectOf(instance), instanceType: instance.type as InstanceType };
  const { id, json } = await issue(
    commit,
    'InstanceCredential',
    instance,
    terms,
    [identity.publicKey.algorithm, SHA256],
    (issuance) =>
      signInstanceCredential(issuance, subject, identity.json, instance.issuer_scope ?? undefined),
  );
  commit.note({ instanceCredentialId: id, fingerprint: identity.publicKey.fingerprint });
  return [json, { ...instance, instance_credential_id: id }];
}

export function subjectOf({ id, type, specification }: InstanceRow): Subject {
  return { instanceId: id, instanceType: type ?? undefined, specification: specification ?? undefined };
}

/** A UUID of version 7. It starts with the time, so new ones share a page of the index, however large that is. */
function credentialId(now: number): string {
  const time = Math.floor(now).toString(16).padStart(12, '0');
  return `urn:uuid:${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

async function issue<Json>(
  commit: Commit,
  type: CredentialRow['type'],
  instance: InstanceRow,
  { edition, lifetime = null, inherited = false }: Terms,
  algorithms: readonly (string | undefined)[],
  sign: (issuance: Issuance) => Json,
): Promise<{ id: string; json: Json }> {
  const { now } = commit;
  const issuer = commit.anchors.active(now);
  const { notBefore, notAfter } = credentialValidity(issuer, now, {
    duration: lifetime ?? DEFAULT_LIFETIMES[type],
    asked: lifetime !== null && !inherited,
  });
  checkSubjectAllowed(issuer, subjectOf(instance));
  checkAlgorithmsAllowed(issuer, algorithms);
  const id = credentialId(now);
  const json = sign({ id, issuer, issuerName: commit.authority.name, now, edition, notBefore, notAfter });
  const text = JSON.stringify(json);
  // Evidence that fits into a request can still make a credential that no verifier would read.
  checkSize('the credential', Buffer.byteLength(text), DEFAULT_LIMITS.objectBytes);
  await commit.queries.insert('credentials', [
    {
      id,
      type,
      instance_id: instance.id,
      anchor_id: issuer.id,
      not_before: notBefore,
      not_after: notAfter,
      lifetime,
      json: text,
      withdrawal: null,
      withdrawal_number: null,
    },
  ]);
  return { id, json };
}
