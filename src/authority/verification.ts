import type { CredentialRow, InstanceRow } from '../database/tables.js';
import { isObject, parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { Credential } from '../objects/credential.js';
import { judgeObject, type ObjectFacts } from '../verify/any-object.js';
import { checkCredentialValidity } from '../verify/credential.js';
import { type InstanceFacts, instanceFacts } from '../verify/facts.js';
import { checkInstance } from '../verify/pipeline.js';
import { withdrawalError } from '../verify/revocation.js';
import { DEFAULT_SKEW, type Trust } from '../verify/trust.js';
import type { Verdict } from '../verify/verdict.js';
import { isOwn } from './anchor-set.js';
import type { View } from './commit.js';
import { storedIdentity } from './enrolment.js';
import { checkNotRevoked } from './lifecycle.js';

// The checks are synchronous, so the rows that they may ask about are fetched beforehand.

/** Trust as the database has it. A row that was not fetched is unknown, and unknown is refused. */
export function trustOf(
  view: View,
  instance?: InstanceRow,
  credentials: readonly (CredentialRow | undefined)[] = [],
): Trust {
  return {
    now: view.now,
    skewMs: DEFAULT_SKEW,
    issuer: (id) => view.anchors.trusted(id),
    senderKey(id) {
      if (instance?.id !== id) return undefined;
      checkNotRevoked(instance);
      return storedIdentity(instance)?.publicKey;
    },
    checkRevocation(credential) {
      const anchor = view.anchors.trusted(credential.signature.keyId);
      if (anchor && !isOwn(anchor)) return checkForeign(credential, instance);
      const row = credentials.find((candidate) => candidate && candidate.id === credential.id);
      if (!row)
        throw new TrustError('RevocationUnknown', 'this authority has no record of issuing the credential');
      if (row.withdrawal) throw withdrawalError(row.withdrawal, row.id);
      return true;
    },
  };
}

function checkForeign({ instanceId }: Credential, instance: InstanceRow | undefined): false {
  if (!instance) return false;
  throw new TrustError(
    'PolicyViolation:AnchorScope',
    `${quote(instanceId)} is an instance of this authority, and no foreign anchor speaks for it`,
  );
}

/** Judges any object, revocation included. */
export async function judgeOnline(view: View, value: unknown): Promise<Verdict<ObjectFacts>> {
  const instanceId = claim(value, INSTANCE_CLAIMS);
  const instance = instanceId === undefined ? undefined : await view.queries.instance(instanceId);
  // A credential is judged by its own row, and anything else by that of its signer's Instance Credential.
  const credential = await view.queries.credential(
    claim(value, CREDENTIAL_CLAIMS) ?? instance?.instance_credential_id,
  );
  const trust = trustOf(view, instance, [credential]);
  return judgeObject(value, {
    ...trust,
    senderKey(id) {
      const key = trust.senderKey(id);
      if (instance && key) checkEnrolled(instance, credential, view.now);
      return key;
    },
  });
}

/** An instance's key counts only while its latest Instance Credential stands. */
export function checkEnrolled(
  instance: InstanceRow,
  credential: CredentialRow | undefined,
  now: number,
): void {
  if (credential?.id !== instance.instance_credential_id) {
    throw new TrustError(
      'MissingInstanceCredential',
      `the Instance Credential of ${quote(instance.id)} was revoked or has expired; enrol it again`,
    );
  }
  if (credential.withdrawal) throw withdrawalError(credential.withdrawal, credential.id);
  checkCredentialValidity(
    { type: credential.type, notBefore: credential.not_before, notAfter: credential.not_after },
    { now, skewMs: DEFAULT_SKEW },
  );
}

/** Runs the pipeline on what the authority holds for an instance. */
export async function establishTrust(view: View, instance: InstanceRow): Promise<InstanceFacts> {
  checkNotRevoked(instance);
  if (instance.cii === null)
    throw new TrustError('MissingInstanceCredential', `${quote(instance.id)} is not enrolled`);
  const enrolment = await view.queries.credential(instance.instance_credential_id);
  const lifecycle = await view.queries.credential(instance.lifecycle_credential_id);
  const presented = {
    cii: parseJson(instance.cii),
    instanceCredential: enrolment && parseJson(enrolment.json),
    lifecycleCredential: lifecycle && parseJson(lifecycle.json),
  };
  return instanceFacts(
    checkInstance(presented, trustOf(view, instance, [enrolment, lifecycle]), instance.id),
  );
}

// Where objects name an instance or a credential. Objects are closed, so a sound one has only its own.
const INSTANCE_CLAIMS = [
  'ProcessInstanceID',
  'Subject.InstanceID',
  'RequesterID',
  'CryptographicInstanceID',
  'Integrity.KeyID',
  'Security.Integrity.KeyID',
  'Security.Security.Integrity.Signature.PublicKeyId',
  'Security.SecurityData.Integrity.Signature.PublicKeyId',
  'DataXMData.Security.Integrity.KeyID',
].map((path) => path.split('.'));
const CREDENTIAL_CLAIMS = [['ProcessLifecycleCredentialID'], ['InstanceCredentialID']];

function claim(value: unknown, paths: readonly (readonly string[])[]): string | undefined {
  for (const path of paths) {
    const found = path.reduce((parent, name) => (isObject(parent) ? parent[name] : undefined), value);
    if (typeof found === 'string') return found;
  }
  return undefined;
}
