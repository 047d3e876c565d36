import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../src/authority/backup.js';
import { openBackup } from '../../src/authority/backup-format.js';
import { Keyring } from '../../src/authority/keyring.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { MIGRATIONS } from '../../src/database/migrate.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { createRecovery } from '../../src/objects/recovery.js';
import { Store } from '../../src/store/store.js';
import { Verifier } from '../../src/verify/verifier.js';
import { ACME } from '../store/packages.js';
import {
  ADMIN,
  AWKWARD_ID,
  foreignAnchor,
  idOf,
  newInstance,
  openAuthority,
  PLC,
  refuses,
  sql,
} from '../support/authority.js';
import { BACKUP_PASSPHRASE, copyOf, filesIn, restored, restoreInto, rowsIn } from '../support/backup.js';
import { manualClock, ptf, tempFolder } from '../support/index.js';
import { reasonOf } from '../support/live.js';
import { quickArgon2 } from '../support/quick-argon2.js';

quickArgon2(BACKUP_PASSPHRASE);

const INSECURE = 'insecure-undo-later-revocations';
const TERMS = { idPattern: 'fleet/*', instanceType: 'AIMInstance' };

async function original(clock = manualClock()) {
  const source = { data: tempFolder(), clock };
  return { ...(await openAuthority(source)), ...source, source, copy: (how) => copyOf(source, how) };
}

/** Until the test ends or the function is called, this is a release with one more migration. */
function asNewerRelease() {
  const { length } = MIGRATIONS;
  const goBack = () => void MIGRATIONS.splice(length);
  onTestFinished(goBack);
  MIGRATIONS.push((db) => db.schema.alterTable('instances').addColumn('later', 'text').execute());
  return goBack;
}

describe('an old copy', () => {
  /** All that is granted here is taken away after the copy. */
  async function outdated() {
    const old = await original();
    const { authority, clock, enrol, issue } = old;
    const [revoked, ended] = [await enrol('fleet/revoked'), await enrol('fleet/ended')];
    const token = await authority.tokens.create({ name: 'leaked', scopes: ['issue'] }, ADMIN);
    const joinToken = await authority.tokens.createJoinToken(TERMS, ADMIN);
    await authority.enrolmentRules.set('leaked', { type: 'psk', ...TERMS }, ADMIN);
    const partner = foreignAnchor(clock());
    await authority.anchors.trust(partner.json, {}, ADMIN);
    await new Store(authority).publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
    const file = await old.copy();

    const later = await issue('fleet/later');
    for (const instanceId of [revoked.id, 'fleet/later']) await authority.revoke({ instanceId }, ADMIN);
    await issue(ended.id, 'Terminated');
    const credentials = [revoked.instanceCredential, ended.lifecycleCredential, later];
    return { ...old, file, revoked, ended, credentials, partner, tokens: [token, joinToken] };
  }

  test('brings nothing back by default, online or offline, and the administrator can enrol again', async () => {
    const { file, clock, verifier, revoked, ended, credentials, partner, tokens } = await outdated();
    const offline = await verifier();
    const { authority, report, judge, ask, issue, lastRecord } = await restored(file, { clock });
    const counts = { credentials: 4, tokens: 2, enrolmentRules: 1, partners: 1, publishers: 1, bundles: 0 };
    expect(report.revoked).toEqual(counts);
    expect(await lastRecord()).toMatchObject({
      Operation: 'Restore',
      Details: { backupId: report.backup.id, mode: 'revoke-all', epoch: clock(), ...counts },
    });

    // The verifier holds a list with a higher number, and the copy has never heard of the last credential.
    offline.updateRevocations(await authority.revocations.list());
    expect(credentials.map((one) => reasonOf(offline, one))).toEqual(Array(3).fill('RevokedCredential'));
    expect(await Promise.all([...credentials, partner.issue('theirs')].map(judge))).toEqual([
      'RevokedCredential',
      'RevokedCredential',
      'RevocationUnknown',
      'UntrustedCredentialIssuer',
    ]);
    for (const self of [revoked, ended])
      expect((await ask(self, 'IssueCredential', self.id)).code).toBe('MissingInstanceCredential');
    for (const { token } of tokens) await refuses(authority.tokens.find(token), 'Unauthorized');
    expect(await authority.enrolmentRules.list()).toEqual({ rules: [] });
    expect(await new Store(authority).publishers.list()).toEqual([]);

    // These are backdated to before the restore, and must pass all the same.
    const { instanceCredential } = await authority.enrol(ended.body, { ...ADMIN, edition: 'schema' });
    for (const fresh of [instanceCredential, await issue('fleet/new')])
      expect([reasonOf(offline, fresh), await judge(fresh)]).toEqual(['valid', 'valid']);
    const { code, payload } = await ask(ended, 'IssueCredential', ended.id, { targetType: PLC });
    expect(code).toBe('Success');

    const updates = [];
    await authority.revocations.subscribe({ update: (update) => updates.push(update), fail() {} });
    await authority.revoke({ credentialId: idOf(payload) }, ADMIN);
    expect(updates.map(({ kind }) => kind)).toEqual(['list', 'change']);
    for (const { text } of updates) offline.updateRevocations(text);
    for (const one of [payload, ...credentials]) expect(reasonOf(offline, one)).toBe('RevokedCredential');
  });

  test('brings it all back under the alarming name, but for requests and challenges', async () => {
    const { file, clock, verifier, request, send, proven, revoked, credentials, partner, tokens } =
      await outdated();
    const [offline, body] = [await verifier(), await proven(newInstance('fleet/joiner'))];
    const used = request(partner, 'VerifyCredential', idOf(revoked.instanceCredential));
    expect((await send(used)).code).toBe('RevokedCredential');

    const again = await restored(file, { clock, mode: INSECURE });
    offline.updateRevocations(await again.authority.revocations.list());
    for (const one of credentials) expect(reasonOf(offline, one)).toBe('valid');
    expect((await again.lastRecord()).Details.mode).toBe(INSECURE);
    expect((await again.send(used)).code).toBe('StaleMessage');
    expect((await again.ask(partner, 'VerifyCredential', idOf(revoked.instanceCredential))).code).toBe(
      'Success',
    );
    await refuses(again.authority.join(tokens[1].token, body), 'InvalidChallenge', 'restored');
    await again.authority.join(tokens[1].token, await again.proven(newInstance('fleet/joiner')));
  });

  test('gets a later epoch each time that it is restored, and not from a clock that is behind', async () => {
    const { clock, copy } = await original();
    const file = await copy();
    const first = await restored(file, { clock });
    const between = await first.issue('between');
    await first.authority.revoke({ instanceId: 'between' }, ADMIN);
    const offline = await first.verifier();
    offline.updateRevocations(await (await restored(file, { clock })).authority.revocations.list());
    expect(reasonOf(offline, between)).toBe('RevokedCredential');
    const earlier = await first.authority.revocations.list();
    expect(() => offline.updateRevocations(earlier)).toThrow('older than the one held');
    clock.advance(-HOUR);
    await refuses(restored(file, { clock }), 'InvalidSetting', 'later than this clock');
  });

  test('is not heard by a verifier that knows of a later anchor, until a recovery', async () => {
    const old = await original();
    const [file, list, recoveryKey] = [
      await old.copy(),
      await old.authority.anchors.list(),
      generateSigner(),
    ];
    const offline = new Verifier({
      anchors: [list],
      revocations: [await old.authority.revocations.list()],
      recoveryKey: recoveryKey.publicKey,
      clock: old.clock,
    });
    await old.rotateNow();
    const lost = await old.issue('lost');
    offline.updateRevocations(await old.authority.revocations.list());

    const { authority, report, issue } = await restored(file, { clock: old.clock });
    const catchUp = async () => offline.updateRevocations(await authority.revocations.list());
    await refuses(catchUp(), 'StaleRevocationList');
    const { recoveryRequest } = await authority.revoke({ anchorId: report.anchorId }, ADMIN);
    await authority.anchors.recover(createRecovery(recoveryKey, recoveryRequest), ADMIN);
    await catchUp();
    expect([reasonOf(offline, await issue('new')), reasonOf(offline, lost)]).toEqual([
      'valid',
      'UntrustedCredentialIssuer',
    ]);
  });
});

test('a move retires its source, loses nothing, and is good for a day', async () => {
  const { authority, source, clock, copy, enrol, issue } = await original();
  const self = await enrol(AWKWARD_ID);
  for (let index = 0; index < 250; index++) void issue(`many/${index}`);
  await authority.storage.put('owner', 'two parts', randomBytes(4 * 1024 * 1024 + 1));
  await refuses(restored(await copy(), { clock, mode: 'move' }), 'InvalidSetting', '--final');
  const nowhere = join(tempFolder(), 'no', 'folder');
  const options = { ...source, ...ADMIN, backupPassphrase: BACKUP_PASSPHRASE };
  await refuses(backUp(nowhere, options, { final: true }), 'UnreadableFile', 'no such');
  await issue('the last');

  const file = await copy({ final: true });
  await refuses(issue('too late'), 'Unavailable', 'retired');
  await refuses(authority.revocations.list(), 'Unavailable', 'retired');
  await refuses(openAuthority(source), 'UnusableDataFolder', 'retired');

  const moved = await restored(file, { clock, mode: 'move' });
  const [before, after] = [await rowsIn(source), await rowsIn(moved)];
  const changed = {
    authority: after.authority,
    writers: after.writers,
    audit: expect.arrayContaining(before.audit),
  };
  expect(after).toEqual({ ...before, ...changed });
  expect(after.audit).toHaveLength(before.audit.length + 1);
  expect(before.audit.filter((row) => row.includes('Retire'))).toHaveLength(1);
  expect(reasonOf(await moved.verifier(), self.instanceCredential)).toBe('valid');
  expect((await moved.ask(self, 'IssueCredential', self.id)).code).toBe('Success');

  clock.advance(DAY);
  await refuses(
    restored(await copy({ final: true }), { clock, mode: 'move' }),
    'InvalidSetting',
    'for a day',
  );
});

test('the file shows nothing, and no change to it goes unnoticed', async () => {
  const { copy, enrol, clock, data } = await original();
  await enrol('fleet/a');
  const before = filesIn(data);
  const file = await copy();
  const bytes = readFileSync(file);
  expect([statSync(file).mode & 0o777, readdirSync(dirname(file)), filesIn(data)]).toEqual([
    0o600,
    ['backup'],
    before,
  ]);
  const header = bytes.subarray(0, bytes.indexOf('\n') + 1);
  const frames = [];
  for (let at = header.length; at < bytes.length; at += frames.at(-1).length)
    frames.push(bytes.subarray(at, at + 4 + bytes.readUInt32BE(at)));
  expect(Object.keys(JSON.parse(header))).toEqual(['Type', 'Version', 'ID', 'Keyring']);

  const keyring = await Keyring.unlock(JSON.stringify(JSON.parse(header).Keyring), {
    passphrase: BACKUP_PASSPHRASE,
  });
  async function read(...parts) {
    writeFileSync(file, Buffer.concat(parts));
    const handle = await open(file);
    try {
      for await (const _ of (await openBackup(handle, async () => keyring)).batches);
    } finally {
      await handle.close();
    }
  }
  await read(header, ...frames);
  await refuses(read(bytes, Buffer.of(0)), 'DamagedBackup', 'after its end');
  await refuses(read(Buffer.from('SQLite format 3')), 'DamagedBackup', 'does not start');
  const edited = (from, to) => read(Buffer.from(String(header).replace(from, to)), ...frames);
  await refuses(edited('urn:uuid', 'urn:UUID'), 'DamagedBackup', 'altered');
  await refuses(edited(':65536', ':65536000'), 'DamagedBackup', 'memorySize');
  await refuses(edited('"Version":1', '"Version":2,"More":1'), 'UnsupportedFeature', 'newer release');
  for (const [index, frame] of frames.entries()) {
    const flipped = (at) => frames.with(index, frame.with(at, frame.at(at) ^ 0x80));
    await refuses(read(header, ...frames.slice(0, index)), 'DamagedBackup', 'cut short');
    for (const others of [
      flipped(0),
      flipped(4),
      flipped(-1),
      frames.toSpliced(index, 1),
      frames.toSpliced(index, 0, frame),
    ])
      await refuses(read(header, ...others), 'DamagedBackup');
  }

  // The fault shows only after every row has been inserted.
  const target = { data: tempFolder(), clock };
  writeFileSync(file, bytes);
  truncateSync(file, bytes.length - 1);
  await refuses(restoreInto(file, target), 'DamagedBackup', 'cut short');
  expect([await rowsIn(target), readdirSync(target.data)]).toEqual([{}, ['ptf.sqlite']]);
  writeFileSync(file, bytes);
  await restoreInto(file, target);
});

test('a later release backs up without migrating, and restores an earlier backup; an earlier one touches nothing of its', async () => {
  const { authority, issue, copy, source, data, clock } = await original(manualClock(Date.now() - MINUTE));
  const credential = await issue('a');
  await authority.close();
  const goBack = asNewerRelease();
  const untouched = filesIn(data);
  const earlier = await copy();
  expect(filesIn(data)).toEqual(untouched);
  const upgraded = await restored(earlier, { clock, mode: INSECURE });
  expect(await upgraded.judge(credential)).toBe('valid');
  expect(sql(upgraded.data, 'select id, later from instances')).toEqual([{ id: 'a', later: null }]);
  await (await openAuthority(source)).authority.close();
  const [later, before, empty] = [await copy(), filesIn(data), tempFolder()];
  goBack();

  await refuses(restoreInto(later, { data: empty }), 'UnsupportedFeature', 'newer release');
  await refuses(copy(), 'UnusableDataFolder', 'newer release');
  await refuses(copy({ final: true }), 'UnusableDataFolder', 'newer release');
  await refuses(restoreInto(earlier, source), 'UnusableDataFolder', 'data here already');
  const { status, stderr } = await ptf(['serve', '--port', '0', '--data', data]);
  expect([status, stderr]).toEqual([2, expect.stringContaining('newer release')]);
  expect([filesIn(data), readdirSync(empty)]).toEqual([before, []]);
});

test('the commands carry keys from a key file to a passphrase, and say what is wrong', async () => {
  const { data, issue } = await original(manualClock(Date.now() - SECOND));
  await issue('a');
  const cwd = tempFolder();
  const env = { PTF_BACKUP_PASSPHRASE: BACKUP_PASSPHRASE };
  const run = async (line, settings = env) => {
    const { status, stdout, stderr } = await ptf(line.replace('OLD', data).split(' '), {
      cwd,
      env: settings,
    });
    return `${status} ${stdout}${stderr}`;
  };
  expect(await run('backup copy --data OLD', {})).toMatch(/^1 .*MissingPassphrase.*PTF_BACKUP_PASSPHRASE/);
  // The folder that is named is copied, and never a database in its place.
  expect(await run('backup copy --data OLD --database other')).toMatch(/^2 .*either --data or --database/);
  expect(await run('backup copy --data OLD', { ...env, PTF_DATABASE: 'other' })).toMatch(
    /^0 copy holds the authority as of/,
  );
  expect(await run('backup copy --data OLD')).toMatch(/^2 .*copy exists/);
  expect(await run('restore copy', { PTF_PASSPHRASE: 'wrong' })).toMatch(/^1 .*WrongPassphrase/);
  expect(readdirSync(cwd)).toEqual(['copy']);
  expect(await run(`restore copy --${INSECURE}`, { ...env, PTF_PASSPHRASE: 'new' })).toMatch(
    /^0 restored as of .*nothing was revoked.*good again/s,
  );
  expect(readdirSync(join(cwd, 'ptf-data'))).toEqual(['ptf.sqlite']);
  const there = await openAuthority({ data: join(cwd, 'ptf-data'), passphrase: 'new', clock: Date.now });
  expect((await there.issue('a', 'Running')).LifecycleState).toBe('Running');
});
