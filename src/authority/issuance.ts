import { SHA256 } from '../crypto/algorithms.js';
import { randomUUID } from '../crypto/random.js';
import type { CredentialRow, InstanceRow } from '../database/tables.js';
import { SECOND } from '../encoding/time.js';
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
  unsignedLifecycleCredential,
} from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import { checkAlgorithmsAllowed, checkSubjectAllowed } from '../verify/anchor-policy.js';
import type { OwnAnchor } from './anchor-set.js';
import type { Commit, Forecast } from './commit.js';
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

/** A credential that is signed, and not issued yet. Unless a commit stores it, it never leaves the process. */
export interface Draft<Json = LifecycleCredentialJson> {
  readonly issuance: Issuance;
  readonly json: Json;
}

/** Signs the PLC on another thread while its request waits for a commit, where every check is still to be made. */
export async function draftLifecycle(
  forecast: Forecast,
  { instanceId, state, lifetime, evidence }: LifecycleRequest,
  edition: Edition,
): Promise<Draft | undefined> {
  try {
    const issuance = planIssuance(forecast, 'ProcessLifecycleCredential', { edition, lifetime });
    const { signInPool } = issuance.issuer.signer;
    if (!signInPool) return undefined;
    const { bytes, complete } = unsignedLifecycleCredential(issuance, instanceId, state, evidence);
    return { issuance, json: complete(await signInPool(bytes)) };
  } catch {
    // The decision does the same work, and meets the fault in its proper turn.
    return undefined;
  }
}

/** Issues a PLC on the administrator's word. The ID need not be enrolled. A draft must be of this very request. */
export async function issueLifecycle(
  commit: Commit,
  request: LifecycleRequest,
  edition: Edition,
  draft?: Draft,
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
  const terms = { edition, lifetime, evidence };
  return moveTo(commit, instance ?? (await newInstance(commit, instanceId)), state, terms, draft);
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
  draft?: Draft,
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
    draft,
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

function planIssuance(
  { anchors, authority, now }: Forecast,
  type: CredentialRow['type'],
  { edition, lifetime = null, inherited = false }: Terms,
): Issuance & { readonly issuer: OwnAnchor } {
  const issuer = anchors.active(now);
  const { notBefore, notAfter } = credentialValidity(issuer, now, {
    duration: lifetime ?? DEFAULT_LIFETIMES[type],
    asked: lifetime !== null && !inherited,
  });
  return { id: credentialId(now), issuer, issuerName: authority.name, now, edition, notBefore, notAfter };
}

/** A draft serves if the anchors have not changed, and it has lost at most a second and a tenth of its life. */
function canStandFor(drafted: Issuance, due: Issuance): boolean {
  const age = due.now - drafted.now;
  return drafted.issuer === due.issuer && age >= 0 && age <= Math.min(SECOND, (due.notAfter - due.now) / 10);
}

async function issue<Json>(
  commit: Commit,
  type: CredentialRow['type'],
  instance: InstanceRow,
  terms: Terms,
  algorithms: readonly (string | undefined)[],
  sign: (issuance: Issuance) => Json,
  draft?: Draft<Json>,
): Promise<{ id: string; json: Json }> {
  const due = planIssuance(commit, type, terms);
  checkSubjectAllowed(due.issuer, subjectOf(instance));
  checkAlgorithmsAllowed(due.issuer, algorithms);
  const { issuance, json } =
    draft && canStandFor(draft.issuance, due) ? draft : { issuance: due, json: sign(due) };
  const { id, issuer, notBefore, notAfter } = issuance;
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
      lifetime: terms.lifetime ?? null,
      json: text,
      withdrawal: null,
      withdrawal_number: null,
    },
  ]);
  return { id, json };
}
