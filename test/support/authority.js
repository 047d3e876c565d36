import Sqlite from 'better-sqlite3';
import { expect, onTestFinished } from 'vitest';
import { Authority } from '../../src/authority/authority.js';
import { databaseFile } from '../../src/authority/data-folder.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { DAY, HOUR } from '../../src/encoding/time.js';
import { createTrustAnchor } from '../../src/objects/anchor.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { createIdentity } from '../../src/objects/identity.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { Verifier } from '../../src/verify/verifier.js';
import { auditRecords, manualClock } from './index.js';

export const ADMIN = { actor: 'administrator' };
export const EDITIONS = ['prose', 'schema'];
export const ICR = 'InstanceCredential';
export const PLC = 'ProcessLifecycleCredential';
export const ED25519 = 'PTF-ALGO-SIG-ED25519';
export const P256 = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
export const AWKWARD_ID = 'café 1/2 #x 100% 😀';

export const idOf = (credential) =>
  credential.ProcessLifecycleCredentialID ?? credential.InstanceCredentialID;

export function refuses(promise, code, words = '') {
  return expect(promise).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
}

/** An instance with a new key, and the body that enrols it. */
export function newInstance(id, { algorithm, instanceType = 'AIMInstance', ...options } = {}) {
  const signatory = { id, signer: generateSigner(algorithm) };
  return { ...signatory, body: { instanceId: id, instanceType, cii: createIdentity(signatory, options) } };
}

/** Someone else's anchor, which signs whatever it is asked to. */
export function foreignAnchor(now, { id = 'foreign', edition, ...fields } = {}) {
  const issuer = { id, signer: generateSigner() };
  const validity = { notBefore: now - DAY, notAfter: now + DAY };
  const terms = {
    id: 'plc',
    issuer,
    issuerName: id,
    now,
    edition: 'prose',
    notBefore: now,
    notAfter: now + HOUR,
  };
  return {
    ...issuer,
    json: createTrustAnchor({ id, publicKey: issuer.signer.publicKey, ...validity, ...fields }, edition),
    issue: (instanceId, evidence) => signLifecycleCredential(terms, instanceId, 'Running', evidence),
  };
}

/** An authority, in memory unless given `data`, with shorthands for what tests ask of it. */
export async function openAuthority({ data = null, clock = manualClock(), ...options } = {}) {
  const authority = await Authority.open({ data, clock, ...options });
  onTestFinished(() => authority.close());
  const issue = (instanceId, state = 'Created', more = {}) =>
    authority.issueLifecycle({ instanceId, state, ...more }, ADMIN);
  const request = (sender, operation, targetId, { targetType = PLC, ...more } = {}) =>
    createTrustRequest(sender, { operation, targetType, targetId, now: clock(), ...more });
  const send = async (message) => outcomeOf((await authority.answer(message)).response);
  return {
    authority,
    clock,
    issue,
    request,
    send,
    ask: (...what) => send(request(...what)),
    async enrol(id, more = {}) {
      const instance = newInstance(id);
      return { ...instance, ...(await authority.enrol({ ...instance.body, ...more }, ADMIN)) };
    },
    async proven(instance) {
      return { ...instance.body, proof: createPossessionProof(instance, await authority.challenge()) };
    },
    anchorIds: async () => (await authority.anchors.list()).anchors.map((anchor) => anchor.AnchorID),
    rotateNow: (choice) => authority.anchors.rotate({ immediate: true, ...choice }, ADMIN),
    judge: async (object) => (await authority.verify(object)).reason ?? 'valid',
    lastRecord: async () => (await auditRecords(authority)).at(-1),
    async verifier(anchors) {
      const revocations = [await authority.revocations.list()];
      return new Verifier({ anchors: [anchors ?? (await authority.anchors.list())], revocations, clock });
    },
  };
}

/** `code` is Success, or the name that starts the Reason. */
export function outcomeOf({ Response: { Status, Reason, Result } }) {
  return { code: Reason?.replace(/: .*/s, '') ?? Status, payload: JSON.parse(Result).Payload };
}

/** How tests get at the rows of a data folder. Where folders stand for PostgreSQL databases, it is replaced. */
export const backDoor = {
  tableNames: "select name from sqlite_master where type = 'table'",
  run(data, text, values) {
    const db = new Sqlite(databaseFile(data));
    try {
      const statement = db.prepare(text);
      return statement.reader ? statement.all(...values) : statement.run(...values);
    } finally {
      db.close();
    }
  },
};

/** Runs SQL on a data folder behind the authority's back. */
export const sql = (data, text, ...values) => backDoor.run(data, text, values);

export const countRows = (data, table) => sql(data, `select count(*) as n from ${table}`)[0].n;

/** Every table but the audit log and its head. */
export function tables(data) {
  const names = sql(data, backDoor.tableNames).filter(({ name }) => name !== 'audit');
  return Object.fromEntries(
    names.map(({ name }) => [name, sql(data, `select * from ${name}`).map(({ audit_head, ...row }) => row)]),
  );
}
