import { BoundedCache } from '../cache.js';
import type { InstanceRow } from '../database/tables.js';
import { canonicalize } from '../encoding/canonical.js';
import { isObject, parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import { isEnrolmentRequest } from '../generated/api.js';
import type { Edition, Enrolment, EnrolmentRequest } from '../generated/types.js';
import { checkSize } from '../limits.js';
import { issuerScope } from '../objects/credential.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkIdentity } from '../verify/identity.js';
import { request } from './caller.js';
import { answerChallenge } from './challenges.js';
import type { Commit } from './commit.js';
import { certify, moveTo, newInstance } from './issuance.js';
import { checkTransition } from './lifecycle.js';

const LONGEST_STORED = 64 * 1024;

/** By their exact text. Reading is all that it saves: whether a key still counts is asked of the database. */
const identities = new BoundedCache<Identity>(2048);
const LONGEST_REMEMBERED = 4096;

/** Trust Requests read what an instance has stored, so it is kept small. */
export function storable(what: string, json: object): string {
  const text = canonicalize(json);
  checkSize(what, Buffer.byteLength(text), LONGEST_STORED);
  return text;
}

export function storedIdentity({ cii }: InstanceRow): Identity | undefined {
  if (cii === null) return undefined;
  const read = (): Identity => readIdentity(parseJson(cii));
  return cii.length > LONGEST_REMEMBERED ? read() : identities.get(cii, read);
}

export function enrolmentRequest(body: unknown): EnrolmentRequest {
  // First, so that a fault in the CII gets the CII's own reason.
  if (isObject(body) && body.cii !== undefined) readIdentity(body.cii);
  return request(isEnrolmentRequest, body);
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
  const cii = storable('the CII', identity.json);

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
    issuer_scope: request.issuerFor ? issuerScope(request.issuerFor) : base.issuer_scope,
  };
  // The earlier credentials vouch for roles, a specification or a scope that the instance may have lost.
  if (
    known?.cii &&
    (known.cii !== cii ||
      known.specification !== enrolled.specification ||
      known.issuer_scope !== enrolled.issuer_scope)
  ) {
    await commit.withdraw({ instance_id: instanceId, type: 'InstanceCredential' }, 'Revoked');
  }
  const [instanceCredential, certified] = await certify(commit, enrolled, identity, { edition, lifetime });
  const lifecycleCredential = await moveTo(commit, certified, certified.state, { edition, evidence });
  commit.note({ mayRun, ...(enrolled.issuer_scope && { scope: enrolled.issuer_scope }) });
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
