import type { InstanceRow } from '../database/tables.js';
import { canonicalize } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { Edition, Enrolment, EnrolmentRequest } from '../generated/types.js';
import { checkSize } from '../limits.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkIdentity } from '../verify/identity.js';
import { answerChallenge } from './challenges.js';
import type { Commit } from './commit.js';
import { certify, moveTo, newInstance } from './issuance.js';
import { checkTransition } from './lifecycle.js';

/** Every Trust Request reads its sender's CII, so a stored one is kept small. */
const LONGEST_CII = 64 * 1024;

export function storedIdentity({ cii }: InstanceRow): Identity | undefined {
  return cii === null ? undefined : readIdentity(parseJson(cii));
}

/** Enrols an instance. Enrolling the same key again renews both credentials, in the present state. */
export async function enrol(commit: Commit, request: EnrolmentRequest, edition: Edition): Promise<Enrolment> {
  const { instanceId, instanceType, proof, lifetime, evidence } = request;
  const identity = readIdentity(request.cii);
  checkIdentity(identity);
  if (identity.id !== instanceId) {
    throw new TrustError(
      'CredentialMismatch',
      `instanceId is ${quote(instanceId)}, but the CII is that of ${quote(identity.id)}`,
    );
  }
  if (proof) await answerChallenge(commit, identity, proof);
  const cii = canonicalize(identity.json);
  checkSize('the CII', Buffer.byteLength(cii), LONGEST_CII);

  const known = await commit.queries.instance(instanceId);
  if (known) checkSameHolder(known, identity, request);
  const base = known ?? (await newInstance(commit, instanceId));
  const mayRun = request.mayRun ?? base.may_run === 1;
  const enrolled: InstanceRow = {
    ...base,
    type: instanceType,
    specification: request.specification ?? base.specification,
    cii,
    may_run: mayRun ? 1 : 0,
  };
  // The earlier credentials vouch for roles or a specification that the instance may have lost.
  if (known?.cii && (known.cii !== cii || known.specification !== enrolled.specification)) {
    await commit.withdraw({ instance_id: instanceId, type: 'InstanceCredential' }, 'Revoked');
  }
  const [instanceCredential, certified] = await certify(commit, enrolled, identity, { edition, lifetime });
  const lifecycleCredential = await moveTo(commit, certified, certified.state, { edition, evidence });
  commit.note({ mayRun });
  return { instanceCredential, lifecycleCredential };
}

function checkSameHolder(known: InstanceRow, identity: Identity, { instanceType }: EnrolmentRequest): void {
  const holder = storedIdentity(known);
  if (holder && holder.publicKey.fingerprint !== identity.publicKey.fingerprint) {
    throw new TrustError('IdentifierTaken', `another key holds the ID ${quote(known.id)}`);
  }
  checkTransition(known.id, known, known.state);
  if (known.type !== null && known.type !== instanceType) {
    throw new TrustError('IdentifierTaken', `${quote(known.id)} is enrolled as ${known.type}`);
  }
}
