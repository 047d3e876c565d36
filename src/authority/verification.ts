import type { CredentialRow, InstanceRow } from '../database/tables.js';
import { fromHex } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { Identity } from '../objects/identity.js';
import { judgeObject, type ObjectFacts } from '../verify/any-object.js';
import { checkChainLength } from '../verify/chain.js';
import { checkCredentialValidity } from '../verify/credential.js';
import {
  checkInstance,
  type Expectations,
  type Presented,
  type TrustedInstance,
} from '../verify/pipeline.js';
import { withdrawalError } from '../verify/revocation.js';
import { DEFAULT_SKEW, type Revocable, type Trust } from '../verify/trust.js';
import type { Verdict } from '../verify/verdict.js';
import { isOwn } from './anchor-set.js';
import type { View } from './commit.js';
import { storedIdentity } from './enrolment.js';
import { checkNotRevoked, hasEnded } from './lifecycle.js';

/** The rows that a check may ask about. Undefined is a row that was looked for, and does not exist. */
export interface Rows {
  readonly instances: ReadonlyMap<string, InstanceRow | undefined>;
  readonly credentials: readonly (CredentialRow | undefined)[];
}

/** Trust as the database has it. The checks are synchronous, so what was not fetched for them is refused. */
export function trustOf(
  view: View,
  { instances, credentials }: Rows = { instances: new Map(), credentials: [] },
): Trust {
  const trust: Trust = {
    now: view.now,
    skewMs: DEFAULT_SKEW,
    chainLinks: view.chainLinks,
    issuer: (id) => view.anchors.trusted(id),
    senderKey(id) {
      const instance = instances.get(id);
      const identity = instance && storedIdentity(instance);
      if (instance) checkNotRevoked(instance);
      if (instance && identity)
        checkEnrolled(
          instance,
          credentials.find((row) => row?.id === instance.instance_credential_id),
          view.now,
        );
      return identity?.publicKey;
    },
    checkRevocation(credential) {
      const anchor = view.anchors.trusted(credential.signature.keyId);
      if (anchor && !isOwn(anchor)) {
        checkNotOurs(credential, instances);
        if (anchor.row.list_url) view.partnerLists.check(credential, trust);
        return anchor.row.list_url !== null;
      }
      const row = credentials.find((candidate) => candidate && candidate.id === credential.id);
      if (!row)
        throw new TrustError('RevocationUnknown', 'this authority has no record of issuing the credential');
      if (row.withdrawal) throw withdrawalError(row.withdrawal, row.id);
      return true;
    },
  };
  return trust;
}

function checkNotOurs({ instanceId }: Revocable, instances: Rows['instances']): void {
  if (instances.has(instanceId) && !instances.get(instanceId)) return;
  throw new TrustError(
    'PolicyViolation:AnchorScope',
    `${quote(instanceId)} is an instance of this authority, and no foreign anchor speaks for it`,
  );
}

/** Fetches the rows that these objects name. */
export async function rowsFor({ queries }: View, objects: readonly unknown[]): Promise<Rows> {
  const instances = new Map<string, InstanceRow | undefined>();
  const credentials = [];
  for (const object of objects) {
    const id = claim(object, INSTANCE_CLAIMS);
    if (id !== undefined && !instances.has(id)) instances.set(id, await queries.instance(id));
    // A credential is judged by its own row, and anything else by that of its signer's Instance Credential.
    credentials.push(
      await queries.credential(
        claim(object, CREDENTIAL_CLAIMS) ?? instances.get(id ?? '')?.instance_credential_id,
      ),
    );
  }
  return { instances, credentials };
}

/** Judges any object, revocation included. */
export async function judgeOnline(view: View, value: unknown): Promise<Verdict<ObjectFacts>> {
  return judgeObject(value, trustOf(view, await rowsFor(view, [value])));
}

/** An instance's key counts only while its latest Instance Credential stands. */
function checkEnrolled(instance: InstanceRow, credential: CredentialRow | undefined, now: number): void {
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

/** The instance whose key has signed a request, if that is still its key and it may still ask for things. */
export async function inGoodStanding(
  { queries, now }: View,
  { id, publicKey }: Pick<Identity, 'id' | 'publicKey'>,
): Promise<InstanceRow> {
  const instance = await queries.instance(id);
  if (!instance || storedIdentity(instance)?.publicKey.fingerprint !== publicKey.fingerprint) {
    throw new TrustError('UnknownSigner', `the key of ${quote(id)} has just been replaced`);
  }
  checkNotRevoked(instance);
  if (hasEnded(instance)) throw new TrustError('InvalidLifecycleState', `the requester is ${instance.state}`);
  checkEnrolled(instance, await queries.credential(instance.instance_credential_id), now);
  return instance;
}

/** Runs the pipeline on what the authority holds for an instance. */
export async function checkHeld(
  view: View,
  instance: InstanceRow,
  { operation, requester, steps = [] }: Pick<Expectations, 'operation' | 'requester' | 'steps'> = {},
): Promise<TrustedInstance> {
  const { queries } = view;
  checkNotRevoked(instance);
  const { id, cii } = instance;
  if (cii === null) throw new TrustError('MissingInstanceCredential', `${quote(id)} is not enrolled`);
  // On PostgreSQL they share a round trip.
  const [enrolment, lifecycle, evidence] = await Promise.all([
    queries.credential(instance.instance_credential_id),
    queries.credential(instance.lifecycle_credential_id),
    queries.evidence(id),
  ]);
  const trust = trustOf(view, { instances: new Map(), credentials: [enrolment, lifecycle] });
  const asking = { operation, requester, steps, policies: view.policies.set };
  const pipeline = (): TrustedInstance => {
    const presented = {
      CII: parseJson(cii),
      InstanceCredential: enrolment && parseJson(enrolment.json),
      ProcessLifecycleCredential: lifecycle && parseJson(lifecycle.json),
      AttestationEvidence: evidence && parseJson(evidence.json),
    };
    const nonce = (): Uint8Array | undefined => evidence && fromHex(evidence.nonce);
    return checkInstance(presented, trust, { ...asking, instanceId: id, nonce });
  };
  if (evidence) return pipeline();
  // Only the ID can hold a line break.
  return view.anchors.passes.check(
    [cii, enrolment?.json, lifecycle?.json, id].join('\n'),
    trust,
    asking,
    pipeline,
  );
}

/** Trust, with the rows for all the credentials in a Presentation. */
export async function trustFor(
  view: View,
  { InstanceCredential, ProcessLifecycleCredential, CredentialChain = [] }: Presented,
): Promise<Trust> {
  checkChainLength(CredentialChain, view.chainLinks);
  return trustOf(
    view,
    await rowsFor(view, [
      InstanceCredential,
      ProcessLifecycleCredential,
      ...CredentialChain.map((link) => link.InstanceCredential),
    ]),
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
  'KeyID',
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
