import type { InstanceRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isLifecycleState } from '../generated/objects.js';
import type { Edition, LifecycleCredentialJson, LifecycleState } from '../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../objects/credential.js';
import type { Identity } from '../objects/identity.js';
import type { TrustMessage } from '../objects/trust-message.js';
import { checkCredential } from '../verify/credential.js';
import { instanceCredentialFacts, lifecycleCredentialFacts } from '../verify/facts.js';
import type { Commit } from './commit.js';
import { storedIdentity } from './enrolment.js';
import { certify, moveTo, subjectOf } from './issuance.js';
import { checkTransition } from './lifecycle.js';
import { findCredential, findInstance, revokeCredential, revokeInstance } from './revocation.js';
import { establishTrust, trustOf } from './verification.js';

interface Asked {
  readonly operation: string;
  readonly targetType: string;
  readonly targetId: string;
  readonly edition: Edition;
  /** Undefined if an anchor asks. */
  readonly requester: InstanceRow | undefined;
}

type Operation = (commit: Commit, asked: Asked) => Promise<unknown>;

/** Carries out an authenticated Trust Request, and returns the payload of its response. */
export function perform(
  commit: Commit,
  { json, edition }: TrustMessage,
  requester: InstanceRow | undefined,
): Promise<unknown> {
  const { Operation: operation, TargetType: targetType = '', TargetID: targetId } = json.Request ?? {};
  if (!operation || !targetId)
    throw new TrustError('MalformedRequest', 'the Request needs an Operation and a TargetID');
  if (targetType === 'TLSCertificate')
    throw new TrustError('UnsupportedFeature', 'the TargetType TLSCertificate is unsupported');
  return (OPERATIONS.get(operation) ?? applicationOperation)(commit, {
    operation,
    targetType,
    targetId,
    edition,
    requester,
  });
}

const OPERATIONS = new Map<string, Operation>([
  ['EstablishTrust', runPipeline],
  ['VerifyCredential', verifyCredential],
  ['IssueCredential', renew],
  ['RevokeCredential', revokeOwn],
  ['UpdateLifecycleState', updateOwnState],
]);

/** The target is an instance, or one of its credentials. */
async function runPipeline(commit: Commit, { targetId }: Asked): Promise<unknown> {
  const instance = await commit.queries.instance(targetId);
  const credential = instance ? undefined : await commit.queries.credential(targetId);
  if (credential) await checkStored(commit, credential.id);
  return establishTrust(
    commit,
    instance ?? (await findInstance(commit, credential?.instance_id ?? targetId)),
  );
}

async function applicationOperation(commit: Commit, asked: Asked): Promise<never> {
  await runPipeline(commit, asked);
  return refuse(`no policy permits the operation ${quote(asked.operation)}`);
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
    trustOf(commit, instance, [row]),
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
async function moveSelf(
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
