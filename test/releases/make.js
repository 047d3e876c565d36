// Usage: npm run release-data. Makes the data set of the version in package.json, which every later release must
// still open. Run it whenever the tables change before that version is released, and never afterwards.
import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { packExtension } from '@anthropic-ai/mcpb/cli';
import { signMcpbFile } from '@anthropic-ai/mcpb/node';
import Sqlite from 'better-sqlite3';
import { backUp } from '../../dist/authority/backup.js';
import { restore } from '../../dist/authority/restore.js';
import { Bundles } from '../../dist/bundle/run/bundles.js';
import { revokeAdmissions } from '../../dist/controller/admissions.js';
import { Authority, Controller, pack, Store } from '../../dist/controller/index.js';
import { sealFile } from '../../dist/envelope/sealed-file.js';
import * as ptf from '../../dist/index.js';
import { VERSION } from '../../dist/version.js';
import { issueCertificate } from '../support/certificates.js';

const passphrase = 'a test passphrase, which protects nothing';
const ADMIN = { actor: 'administrator' };
const MINUTE = 60_000;
const TERMS = { instanceType: 'AIMInstance', idPattern: 'fleet/*' };

let now = Date.parse('2026-09-25T22:00:00Z');
const scratch = mkdtempSync(join(tmpdir(), 'ptf-release-'));
const at = (name) => ({ data: join(scratch, name), passphrase, clock: () => now, ...ADMIN });
const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const party = (id) => ({ id, signer: ptf.generateSigner() });
const pemPair = () =>
  generateKeyPairSync('ed25519', {
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });

/** What the test is to find. The verdicts are written down here, and not asked of the code that is tested. */
const records = { passphrase, credentials: [], instances: {}, requests: [] };
let authority = await Authority.open(at('first'));

const note = (credential, verdict = 'valid') => records.credentials.push({ verdict, credential });
const issue = (instanceId, state) => authority.issueLifecycle({ instanceId, state }, ADMIN);

async function enrol(id, more = {}, edition = 'prose') {
  const self = party(id);
  const body = { instanceId: id, instanceType: 'AIMInstance', cii: ptf.createIdentity(self), ...more };
  return { ...self, ...(await authority.enrol(body, { ...ADMIN, edition })) };
}

/** An anchor is stolen and recovered from, and later the authority is restored from an old copy. */
async function makeHistory() {
  const stolen = await issue('under/stolen', 'Created');
  note(stolen, 'UntrustedCredentialIssuer');
  const { recoveryRequest } = await authority.revoke({ anchorId: stolen.Issuer.KeyID }, ADMIN);
  await authority.anchors.recover(ptf.createRecovery(ptf.generateSigner(), recoveryRequest), ADMIN);
  note(await issue('before/restore', 'Created'), 'RevokedCredential');
  await authority.close();
  await backUp(join(scratch, 'old'), at('first'));
  now += MINUTE;
  await restore(join(scratch, 'old'), { ...at('data'), revokeElsewhere: revokeAdmissions });
  authority = await Authority.open(at('data'));
  note(await issue('before/rotation', 'Created'));
  await authority.anchors.rotate({ immediate: true, algorithm: 'PTF-ALGO-SIG-ED25519' }, ADMIN);
  await authority.anchors.rotate({ algorithm: 'PTF-ALGO-SIG-ECDSA-P256-SHA256' }, ADMIN);
  for (const id of ['under/stolen', 'before/restore', 'before/rotation'])
    records.instances[id] = 'is Created';
}

async function makeInstances() {
  const ways = [
    [],
    ['Configured'],
    ['Running'],
    ['Running', 'Suspended'],
    ['Terminated'],
    ['Terminated', 'Destroyed'],
  ];
  for (const [index, states] of ways.entries()) {
    const state = states.at(-1) ?? 'Created';
    const self = await enrol(`état 😀/${state}`, {}, index % 2 ? 'schema' : 'prose');
    let latest = self.lifecycleCredential;
    for (const next of states) {
      note(latest, 'SupersededCredential');
      latest = await issue(self.id, next);
    }
    for (const credential of [self.instanceCredential, latest]) note(credential);
    records.instances[self.id] = `is ${state}`;
  }
  const [banned, issuer] = [
    await enrol('revoked'),
    await enrol('issuer', { issuerFor: ['sub/*'], lifetime: 'P2D' }),
  ];
  await authority.revoke({ instanceId: banned.id }, ADMIN);
  await authority.revoke({ credentialId: issuer.lifecycleCredential.ProcessLifecycleCredentialID }, ADMIN);
  for (const credential of [
    banned.instanceCredential,
    banned.lifecycleCredential,
    issuer.lifecycleCredential,
  ])
    note(credential, 'RevokedCredential');
  note(issuer.instanceCredential);
  Object.assign(records.instances, { revoked: 'has been revoked', issuer: 'is Created' });
}

/** One instance under a profile and a policy, and requests that it has signed for the test to send. */
async function makePolicies() {
  const self = await enrol('fleet/measured', { specification: 'urn:example:measured', mayRun: true });
  note(self.instanceCredential);
  note(self.lifecycleCredential, 'SupersededCredential');
  note(await issue(self.id, 'Running'));
  records.instances[self.id] = 'is Running';
  const measurement = { type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.alloc(32, 0xab) };
  await authority.selfService.submitEvidence({
    evidence: ptf.createAttestation(self, [measurement], { now }),
    proof: ptf.createPossessionProof(self, await authority.challenge()),
  });
  const Constraints = [
    { Name: 'Operation', Value: 'Read' },
    { Name: 'Profile', Value: 'profile' },
  ];
  await authority.policies.set(
    { PolicyID: 'read', Target: { Type: 'AIMInstance', ID: self.id }, Constraints },
    ADMIN,
  );
  const profile = {
    Header: 'PTF-PRF-V1.0',
    ProfileID: 'profile',
    ProfileType: 'VerificationProfile',
    VerificationProfile: {
      RequiredEvidenceValidation: [`${measurement.type}=${measurement.sha256.toString('hex')}`],
    },
  };
  await authority.policies.set(profile, ADMIN);
  // Dated ahead, so that a restore a moment later does not refuse them for their age.
  const ask = (operation, outcome, targetId = self.id) => {
    const fields = { operation, targetType: 'ProcessLifecycleCredential', targetId, now: now + MINUTE };
    records.requests.push({ outcome, request: ptf.createTrustRequest(self, fields) });
    return records.requests.at(-1).request;
  };
  await authority.answer(ask('EstablishTrust', 'ReplayedMessage'));
  await authority.answer(ask('Write', 'ReplayedMessage'));
  ask('Read', 'Success');
  ask('Write', 'PolicyViolation:NotPermitted');
  ask('UpdateLifecycleState', 'Success', `${self.id}#Suspended`);
  ask('UpdateLifecycleState', 'Success', `${self.id}#Running`);
}

async function makeAccess() {
  const { tokens, enrolmentRules, anchors } = authority;
  const api = await tokens.create({ name: 'application', scopes: ['issue', 'data'], tenant: 'acme' }, ADMIN);
  const revoked = await tokens.create({ name: 'revoked', scopes: ['audit'] }, ADMIN);
  await tokens.revoke(revoked.tokenId, ADMIN);
  const { psk } = await enrolmentRules.set('shared-key', { type: 'psk', ...TERMS }, ADMIN);
  await enrolmentRules.set('tickets', { type: 'custom', plugin: 'tickets', ...TERMS }, ADMIN);
  records.secrets = {
    api: api.token,
    join: (await tokens.createJoinToken(TERMS, ADMIN)).token,
    revoked: revoked.token,
    psk,
  };

  const validity = { notBefore: now, notAfter: now + 60 * MINUTE };
  const followed = { revocations: 'http://127.0.0.1:1/v1/revocations', recoveryKey: pemPair().publicKey };
  records.foreign = [];
  for (const [id, terms, verdicts] of [
    ['scoped', { scope: 'theirs/*' }, { 'theirs/a': 'valid', other: 'PolicyViolation:AnchorScope' }],
    ['followed', followed, { any: 'RevocationUnknown' }],
    ['distrusted', {}, { any: 'UntrustedCredentialIssuer' }],
  ]) {
    const partner = party(id);
    await anchors.trust(
      ptf.createTrustAnchor({ id, publicKey: partner.signer.publicKey, ...validity }),
      terms,
      ADMIN,
    );
    for (const [subject, verdict] of Object.entries(verdicts)) {
      const fields = { cii: ptf.createIdentity(party(subject)), instanceType: 'AIMInstance', ...validity };
      records.foreign.push({ verdict, credential: ptf.createInstanceCredential(partner, fields) });
    }
  }
  await anchors.distrust('distrusted', ADMIN);
}

async function makeStorage() {
  await authority.storage.put('owner', 'once', Uint8Array.of(0, 1, 255), {
    writeOnce: true,
    author: 'author',
  });
  const [store, keys] = [new Store(authority), pemPair()];
  await store.publishers.trust('acme', { publicKey: keys.publicKey }, ADMIN);
  for (const version of ['0.9.0', '1.0.0'])
    await store.admit(
      (await pack(here('keeper'), ptf.importSigner(keys.privateKey), { version })).archive,
      ADMIN,
    );
  await store.remove('Keeper@0.9.0', ADMIN);
  const run = await new Controller({ authority, store, sandbox: 'node-permissions' }).start('Keeper');
  await run.write('In', 'keep');
  records.kept = await run.read('Out');
  await run.stop();
  records.answers = { packages: await store.list(), publishers: await store.publishers.list() };
}

/** A signed bundle with a secret, which only the policy lets in, and a revoked version. It needs no bubblewrap. */
async function makeBundles() {
  const bundles = new Bundles(authority, { level: 'node-permissions', hidden: [] });
  const signer = issueCertificate({
    algorithm: 'RSA',
    notBefore: now - MINUTE,
    notAfter: now + 600 * MINUTE,
  });
  const [extensionPath, outputPath, cert, key] = ['teller', 'teller.mcpb', 'cert', 'key'].map((name) =>
    join(scratch, name),
  );
  cpSync(here('teller'), extensionPath, { recursive: true });
  writeFileSync(cert, signer.pem);
  writeFileSync(key, signer.keyPem);
  const manifest = JSON.parse(readFileSync(here('teller/manifest.json')));
  const policy = { trust: signer.pem, minLevel: 0, permissions: { network: 'outbound' } };
  await bundles.setPolicy(policy, ADMIN);
  records.told = { key: 'a test secret with $$ and é', team: 'red' };
  const terms = {
    secrets: { key: records.told.key },
    settings: { team: records.told.team },
    hiddenTools: ['unlisted'],
    acceptUnenforced: ['filesystem', 'network', 'environment', 'subprocess', 'native'],
  };
  for (const version of ['0.9.0', '1.0.0']) {
    writeFileSync(join(extensionPath, 'manifest.json'), JSON.stringify({ ...manifest, version }));
    assert(await packExtension({ extensionPath, outputPath, silent: true }));
    signMcpbFile(outputPath, cert, key);
    await bundles.admit(readFileSync(outputPath), terms, ADMIN);
  }
  await bundles.revoke('teller@0.9.0', ADMIN);
  Object.assign(records.answers, {
    bundlePolicy: policy,
    bundles: await bundles.list(),
    bundle: await bundles.describe('teller'),
  });
}

/** What `ptf seal` writes. The reader's key is under the test passphrase. */
async function makeSealedFile() {
  const sender = pemPair();
  const reader = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase },
  });
  const text = 'Sealed for a later release: é';
  const readers = [ptf.importPublicKey(reader.publicKey)];
  const file = await sealFile(Buffer.from(text), ptf.importSigner(sender.privateKey), readers);
  records.sealed = { text, file, from: sender.publicKey, key: reader.privateKey };
}

/** Every column of every table has a value somewhere, so that a migration meets all of them. */
function checkCovered(file) {
  const db = new Sqlite(file);
  const columns =
    "select t.name as tab, c.name from sqlite_master t, pragma_table_info(t.name) c where t.type = 'table'";
  const empty = db
    .prepare(columns)
    .all()
    .filter(({ tab, name }) => db.prepare(`select count("${name}") from ${tab}`).pluck().get() === 0);
  // Only the final backup has this one.
  assert.deepEqual(empty, [{ tab: 'authority', name: 'retired_at' }]);
  // The run's parties have left credentials and IDs of their own.
  const ofRun = "instance_id like 'store:%'";
  for (const { json, withdrawal } of db.prepare(`select * from credentials where ${ofRun}`).all())
    note(JSON.parse(json), withdrawal ? `${withdrawal}Credential` : 'valid');
  for (const { id, state } of db.prepare("select * from instances where id like 'store:%'").all())
    records.instances[id] = `is ${state}`;
  const count = (table) => db.prepare(`select count(*) from ${table}`).pluck().get();
  assert.deepEqual(
    [count('credentials'), count('instances')],
    [records.credentials.length, Object.keys(records.instances).length],
  );
  db.exec('vacuum').close();
}

try {
  for (const make of [makeHistory, makeInstances, makeStorage, makeBundles, makePolicies, makeAccess])
    await make();
  await makeSealedFile();
  const { RevokedBefore, History } = JSON.parse(await authority.revocations.list());
  Object.assign(records.answers, {
    name: await authority.name(),
    anchors: await authority.anchors.list(),
    tokens: await authority.tokens.list(),
    rules: await authority.enrolmentRules.list(),
    policies: await authority.policies.list(),
    list: { RevokedBefore, History },
  });
  Object.assign(records, {
    now,
    audit: (await authority.audit.query({ limit: '1000' })).records,
    heads: (await authority.audit.head()).heads,
  });
  await authority.close();

  const [database, folder] = [join(at('data').data, 'ptf.sqlite'), here(VERSION)];
  checkCovered(database);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, 'data'), { recursive: true });
  copyFileSync(database, join(folder, 'data/ptf.sqlite'));
  await backUp(join(folder, 'backup'), at('data'), { final: true });
  writeFileSync(join(folder, 'records.json'), `${JSON.stringify(records, null, 1)}\n`);
} finally {
  await authority.close();
  rmSync(scratch, { recursive: true });
}
