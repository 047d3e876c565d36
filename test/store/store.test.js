import { chmodSync, existsSync, linkSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pack } from '../../src/store/pack.js';
import { ADMIN, refuses, sql } from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { ACME, exampleFolder, newPublisher, openStore, packed } from './packages.js';

test('a package is admitted, recorded, listed, checked out, read and released', async () => {
  const { store, admit, lastRecord, leftovers } = await openStore();
  const info = await admit(await packed({ name: 'redact', files: { 'model.bin': 'weights' } }));
  expect(info).toEqual({
    name: 'redact',
    version: '1.0.0',
    workflow: 'Redaction',
    description: expect.stringMatching(/\w/),
    publisher: 'acme',
    admittedAt: expect.stringMatching(/^2026-09-25T22/),
  });
  expect(await lastRecord()).toMatchObject({
    Target: 'redact@1.0.0',
    Status: 'Success',
    Details: { publisher: 'acme' },
  });
  expect(await store.list()).toEqual([info]);
  expect(`${await store.readFile('redact', 'model.bin')}`).toBe('weights');
  await refuses(store.readFile('redact', '../model.bin'), 'NotFound');
  await refuses(store.checkOut('redact@2'), 'NotFound');

  const { workflow, release, ...rest } = await store.checkOut('redact@1.0.0');
  expect(rest).toEqual({ name: 'redact', version: '1.0.0' });
  expect(workflow.modules.map(({ file }) => existsSync(file))).toEqual([true, true, true]);
  await release();
  await release();
  expect(leftovers()).toEqual([]);
});

test('a bare name means the highest version, in whatever order they came', async () => {
  const { store, admit } = await openStore();
  for (const version of ['1.10', '2.0-rc.10', '2.0', '2.0-rc.2', '1.9', '1.9.1'])
    await admit(await packed({ version }));
  const versions = (await store.list()).map(({ version }) => version);
  expect(versions).toEqual(['2.0', '2.0-rc.10', '2.0-rc.2', '1.10', '1.9.1', '1.9']);
  await store.remove('Redaction@2.0', ADMIN);
  expect((await store.checkOut('Redaction')).version).toBe('2.0-rc.10');
});

test('a version never changes, and stays taken after removal', async () => {
  const { store, admit, clock } = await openStore();
  const info = await admit(await packed());
  clock.advance(1000);
  expect(await admit(await packed())).toEqual(info);
  await refuses(admit(await packed({ files: { more: '' } })), 'IdentifierTaken', 'other content');
  await refuses(store.remove('Redaction', ADMIN), 'MalformedRequest', 'version');
  await store.remove('Redaction@1.0.0', ADMIN);
  await refuses(store.checkOut('Redaction'), 'NotFound');
  await refuses(admit(await packed()), 'IdentifierTaken', 'removed');
  await admit(await packed({ version: '1.0.1' }));
});

test('of two packages that race for a version, one wins', async () => {
  const { admit } = await openStore();
  const archives = [await packed(), await packed({ files: { more: '' } })];
  const outcomes = await Promise.allSettled(archives.map(admit));
  expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual(['IdentifierTaken', undefined]);
});

test('a publisher needs trust for the name, and cannot take the name of another', async () => {
  const { store, admit } = await openStore();
  const by = newPublisher();
  const trust = (names) => store.publishers.trust('other', { publicKey: by.publicKey, names }, ADMIN);
  await refuses(admit(await packed({ by })), 'UntrustedPublisher', by.signer.publicKey.fingerprint);
  await trust(['other.*']);
  await refuses(admit(await packed({ by })), 'UntrustedPublisher', 'the name');
  await admit(await packed({ by, name: 'other.one' }));

  await trust(undefined);
  await admit(await packed());
  await store.remove('Redaction@1.0.0', ADMIN);
  for (const name of ['Redaction', 'redaction'])
    await refuses(admit(await packed({ by, name, version: '2' })), 'IdentifierTaken', 'acme');
});

test('trust is checked at each use, and a new key keeps the names but not the old packages', async () => {
  const { store, admit, leftovers } = await openStore();
  const { publishers } = store;
  const by = newPublisher();
  await admit(await packed());
  await refuses(
    publishers.trust('acme', { publicKey: by.publicKey }, ADMIN),
    'IdentifierTaken',
    'another key',
  );
  await refuses(
    publishers.trust('twin', { publicKey: ACME.publicKey }, ADMIN),
    'IdentifierTaken',
    'this key',
  );
  await refuses(publishers.trust('careless', { publicKey: by.privateKey }, ADMIN), 'MalformedKey');
  await publishers.distrust('acme', ADMIN);
  await refuses(publishers.distrust('acme', ADMIN), 'NotFound');
  await refuses(store.checkOut('Redaction'), 'UntrustedPublisher');
  await refuses(store.readFile('Redaction', 'sample.txt'), 'UntrustedPublisher');
  expect(leftovers()).toEqual([]);

  await publishers.trust('acme', { publicKey: by.publicKey }, ADMIN);
  await admit(await packed({ by, version: '2' }));
  await store.checkOut('Redaction');
  await refuses(store.checkOut('Redaction@1.0.0'), 'UntrustedPublisher');
});

test('a package rests encrypted, and one that was altered there is refused', async () => {
  const data = tempFolder();
  const { store, admit, lastRecord } = await openStore({ data });
  const archive = await packed();
  await admit(archive);
  for (const file of readdirSync(data))
    expect(readFileSync(join(data, file)).includes(archive.subarray(99, 131))).toBe(false);
  await store.checkOut('Redaction');
  sql(
    data,
    'update storage_parts set sealed = randomblob(length(sealed)) where length(sealed) > ?',
    archive.length,
  );
  await refuses(store.checkOut('Redaction'), 'AlteredStorage');
  expect(await lastRecord()).toMatchObject({
    Operation: 'CheckOutPackage',
    Reason: expect.stringMatching(/^AlteredStorage/),
  });
  await store.remove('Redaction@1.0.0', ADMIN);
});

test('a full Store refuses, and removal frees its bytes but not its versions', async () => {
  const [one, two, three] = await Promise.all(['1', '2', '3'].map((version) => packed({ version })));
  const { store, admit } = await openStore({ limits: { storeBytes: one.length + 999, storeVersions: 2 } });
  await admit(one);
  await refuses(admit(two), 'CapacityExceeded', 'bytes');
  await store.remove('Redaction@1', ADMIN);
  await admit(two);
  await store.remove('Redaction@2', ADMIN);
  await refuses(admit(three), 'CapacityExceeded', '2 versions');
});

test('pack takes awkward names, hard links and execute bits, and leaves out litter', async () => {
  const { store, admit } = await openStore();
  const awkward = `@ é#%${'x'.repeat(200)}`;
  const folder = exampleFolder({ [awkward]: 'text', '.DS_Store': '', '.git': '', 'ptf-package.json': 'old' });
  linkSync(join(folder, awkward), join(folder, 'twin'));
  chmodSync(join(folder, 'twin'), 0o755);
  const { archive, manifest } = await pack(folder, ACME.signer);
  expect(manifest.Files.filter((file) => file.Executable).map(({ Path }) => Path)).toEqual([awkward, 'twin']);
  await admit(archive);
  expect(`${await store.readFile('Redaction', awkward)}`).toBe('text');
  await refuses(store.readFile('Redaction', '.git'), 'NotFound');
});

test('pack refuses what no Store would admit', async () => {
  const folder = exampleFolder();
  await refuses(pack(folder, ACME.signer, { version: 'latest' }), 'InvalidSetting', 'version');
  await refuses(pack(folder, ACME.signer, { limits: { archiveEntries: 3 } }), 'LimitExceeded');
  await refuses(pack(tempFolder(), ACME.signer), 'MalformedMetadata', 'the package: it holds no');
  await refuses(pack(join(folder, 'absent'), ACME.signer), 'UnreadableFile');
  symlinkSync('sample.txt', join(folder, 'link'));
  await refuses(pack(folder, ACME.signer), 'UnsafeArchive', '"link"');
});
