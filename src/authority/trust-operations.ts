import type { PublicKey } from '../crypto/keys.js';
import type { InstanceRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isLifecycleState } from '../generated/objects.js';
import type {
  Edition,
  LifecycleCredentialJson,
  LifecycleState,
  PresentationJson,
} from '../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import type { TrustMessage } from '../objects/trust-message.js';
import { checkCredential } from '../verify/credential.js';
import { instanceCredentialFacts, instanceFacts, lifecycleCredentialFacts } from '../verify/facts.js';
import { checkInstance } from '../verify/pipeline.js';
import type { Commit } from './commit.js';
import { storedIdentity } from './enrolment.js';
import { certify, moveTo, subjectOf } from './issuance.js';
import { checkTransition } from './lifecycle.js';
import { findCredential, findInstance, revokeCredential, revokeInstance } from './revocation.js';
import { checkHeld, trustFor, trustOf } from './verification.js';

interface Asked {
  readonly operation: string;
  readonly targetType: string;
  readonly targetId: string;
  readonly edition: Edition;
  readonly senderId: string;
  readonly senderKey: PublicKey;
  /** The sender, if it is enrolled here. */
  readonly requester: InstanceRow | undefined;
  readonly presentation: PresentationJson | undefined;
}

type Operation = (commit: Commit, asked: Asked) => Promise<unknown>;

/** Carries out an authenticated Trust Request, and returns the payload of its response. */
export function perform(
  commit: Commit,
  { json, edition, signature }: TrustMessage,
  senderKey: PublicKey,
  requester: InstanceRow | undefined,
): Promise<unknown> {
  const { Operation: operation, TargetType: targetType = '', TargetID: targetId } = json.Request ?? {};
  if (!operation || !targetId)
    throw new TrustError('MalformedRequest', 'the Request needs an Operation and a TargetID');
  const asked = {
    operation,
    targetType,
    targetId,
    edition,
    senderId: signature.keyId,
    senderKey,
    requester,
    presentation: json.Presentation,
  };
  return (OPERATIONS.get(operation) ?? runPipeline)(commit, asked);
}

const OPERATIONS = new Map<string, Operation>([
  ['VerifyCredential', verifyCredential],
  ['IssueCredential', renew],
  ['RevokeCredential', revokeOwn],
  ['UpdateLifecycleState', updateOwnState],
]);

/**
 * For EstablishTrust and for every operation of the application's. The target is an instance or one of
 * its credentials; if it is the sender, and the sender presents itself, what it presents is judged.
 */
async function runPipeline(
  commit: Commit,
  { operation, targetId, senderId, senderKey, requester, presentation }: Asked,
): Promise<unknown> {
  const question = {
    operation: operation === 'EstablishTrust' ? undefined : operation,
    // A partner chooses the IDs of its anchors, and could choose one that a policy names.
    requester: requester?.id,
    steps: commit.steps,
  };
  if (targetId === senderId && presentation?.CII) {
    const presented = checkInstance(presentation, await trustFor(commit, presentation), {
      ...question,
      instanceId: senderId,
      policies: commit.policies.set,
    });
    if (presented.identity.publicKey.fingerprint === senderKey.fingerprint) return instanceFacts(presented);
    throw new TrustError(
      'CredentialMismatch',
      'the Presentation holds another key than the one that signed the request',
    );
  }
  const instance = await commit.queries.instance(targetId);
  const credential = instance ? undefined : await commit.queries.credential(targetId);
  if (credential) await checkStored(commit, credential.id);
  return instanceFacts(
    await checkHeld(
      commit,
      instance ?? (await findInstance(commit, credential?.instance_id ?? targetId)),
      question,
    ),
  );
}

/** The target is a credential, or an instance, whose latest credential of the TargetType is meant. */
async function verifyCredential(commit: Commit, { targetType, targetId }: Asked): Promise<unknown> {
  const instance = await commit.queries.instance(targetId);
  if (!instance) return checkStored(commit, targetId);
  const isEnrolment = credentialType(targetType) === 'InstanceCredential';
  const latest = isEnrolment ? instance.instance_credential_id : instance.lifecycle_credential_id;
  if (latest) return checkStored(commit, latest);
  throw new TrustError(
    isEnrolment ? 'MissingInstanceCredential' : 'MissingLifecycleCredential',
    `${quote(targetId)} has no current ${targetType}`,
  );
}

async function checkStored(commit: Commit, id: string): Promise<unknown> {
  const row = await findCredential(commit, id);
  const instance = await findInstance(commit, row.instance_id);
  const credential = (row.type === 'InstanceCredential' ? readInstanceCredential : readLifecycleCredential)(
    parseJson(row.json),
  );
  const { revocationChecked } = checkCredential(
    credential,
    trustOf(commit, { instances: new Map(), credentials: [row] }),
    subjectOf(instance),
  );
  return credential.type === 'InstanceCredential'
    ? instanceCredentialFacts(credential, revocationChecked)
    : lifecycleCredentialFacts(credential, revocationChecked);
}

async function renew(commit: Commit, asked: Asked): Promise<unknown> {
  const instance = self(asked, asked.targetId);
  if (credentialType(asked.targetType) === 'ProcessLifecycleCredential')
    return moveSelf(commit, instance, instance.state, asked.edition);
  const { lifetime } = await findCredential(commit, instance.instance_credential_id ?? '');
  const [credential, certified] = await certify(commit, instance, storedIdentity(instance) as Identity, {
    edition: asked.edition,
    lifetime,
    inherited: true,
  });
  await commit.queries.saveInstance(certified);
  return credential;
}

async function revokeOwn(commit: Commit, asked: Asked): Promise<unknown> {
  const credential = await commit.queries.credential(asked.targetId);
  const instance = self(asked, credential?.instance_id ?? asked.targetId);
  return {
    revoked: await (credential ? revokeCredential(commit, credential) : revokeInstance(commit, instance)),
  };
}

async function updateOwnState(commit: Commit, asked: Asked): Promise<unknown> {
  // An instance's ID may itself hold a #.
  const cut = asked.targetId.lastIndexOf('#');
  if (cut === -1) throw new TrustError('MalformedRequest', 'TargetID must have the form <instance>#<state>');
  const state = validate(
    isLifecycleState,
    asked.targetId.slice(cut + 1),
    'MalformedRequest',
    'the state in TargetID',
  );
  return moveSelf(commit, self(asked, asked.targetId.slice(0, cut)), state, asked.edition);
}

/** The new PLC keeps the lifetime and Evidence of the last. */
export async function moveSelf(
  commit: Commit,
  instance: InstanceRow,
  state: LifecycleState,
  edition: Edition,
): Promise<LifecycleCredentialJson> {
  checkTransition(instance.id, instance, state);
  const last = await commit.queries.credential(instance.lifecycle_credential_id);
  if (state !== 'Terminated' && (!last || last.withdrawal)) {
    throw new TrustError(
      'RevokedCredential',
      "the instance's PLC was revoked or lapsed long ago, and only the administrator can issue another",
    );
  }
  if (state !== instance.state && (state === 'Running' || state === 'Configured') && !instance.may_run) {
    refuse(`the enrolment of ${quote(instance.id)} does not let it make itself ${state}`);
  }
  const evidence = last && readLifecycleCredential(parseJson(last.json)).evidence;
  return moveTo(commit, instance, state, { edition, lifetime: last?.lifetime, inherited: true, evidence });
}

/** A request names no audience, so one that changes anything is taken only from our own instance, about itself. */
function self({ operation, requester }: Asked, instanceId: string): InstanceRow {
  return requester?.id === instanceId
    ? requester
    : refuse(`only an instance of this authority may ask for ${operation}, and only about itself`);
}

function credentialType(targetType: string): 'InstanceCredential' | 'ProcessLifecycleCredential' {
  if (targetType === 'InstanceCredential' || targetType === 'ProcessLifecycleCredential') return targetType;
  throw new TrustError(
    'MalformedRequest',
    `TargetType must be InstanceCredential or ProcessLifecycleCredential, not ${quote(targetType)}`,
  );
}

function refuse(problem: string): never {
  throw new TrustError('PolicyViolation:NotPermitted', problem);
}
