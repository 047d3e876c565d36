import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ED25519, foreignAnchor, openAuthority, refuses, sql } from '../support/authority.js';
import { tempFolder } from '../support/index.js';

/** How every Ed25519 key starts as PKCS#8. The length is a multiple of three, so that its base64 is fixed too. */
const PKCS8 = Buffer.from('302e020100300506032b6570042204', 'hex');

async function closedFolder(options) {
  const data = tempFolder();
  const { authority, issue } = await openAuthority({ data, firstAnchor: { algorithm: ED25519 }, ...options });
  const { Issuer } = await issue('a');
  await authority.close();
  const stored = [
    ...readdirSync(data).map((name) => readFileSync(join(data, name))),
    Buffer.from(sql(data, 'select sealed_key from anchors')[0].sealed_key, 'base64url'),
  ];
  const stillSigns = async (custody) =>
    expect((await (await openAuthority({ data, ...custody })).issue('a')).Issuer).toEqual(Issuer);
  return { data, stored: Buffer.concat(stored), stillSigns };
}

function expectNoKey(stored) {
  for (const form of [PKCS8, PKCS8.toString('base64url'), PKCS8.toString('hex'), 'PRIVATE KEY'])
    expect(stored.includes(form)).toBe(false);
}

test('under a key file: a missing one is told from a wrong one, and is not made anew', async () => {
  const { data, stored, stillSigns } = await closedFolder();
  expectNoKey(stored);
  const [file, aside] = [join(data, 'master.key'), join(data, 'aside')];
  await refuses(openAuthority({ data, passphrase: 'any' }), 'WrongPassphrase', 'unset PTF_PASSPHRASE');
  renameSync(file, aside);
  await refuses(openAuthority({ data }), 'UnreadableFile', 'master.key: there is no such file');
  writeFileSync(file, 'another key');
  await refuses(openAuthority({ data }), 'WrongPassphrase', 'master.key does not open');
  writeFileSync(file, `\ufeff${readFileSync(aside, 'utf8').trim()}\r\n`);
  await stillSigns();
});

test('under a passphrase: a missing one is told from a wrong one, and nothing in the folder opens the keys', async () => {
  const passphrase = 'crème $$ $& brûlée';
  const { data, stored, stillSigns } = await closedFolder({ passphrase });
  expectNoKey(stored);
  expect([stored.includes(passphrase), existsSync(join(data, 'master.key'))]).toEqual([false, false]);
  await refuses(openAuthority({ data }), 'MissingPassphrase');
  await refuses(openAuthority({ data, passphrase: '' }), 'MissingPassphrase');
  await refuses(openAuthority({ data, passphrase: 'another' }), 'WrongPassphrase');
  await stillSigns({ passphrase: passphrase.normalize('NFD') });
});

test.each([
  ['a sealed key that is cut short', "update anchors set sealed_key = 'AAAA'"],
  [
    "another anchor's sealed key",
    'update anchors set sealed_key = (select sealed_key from anchors where generation = 1)',
  ],
  [
    'another public key',
    `update anchors set json = json_set(json, '$.PublicKey.KeyValue', '${foreignAnchor(Date.now()).json.PublicKey.KeyValue}')`,
  ],
  ['a damaged keyring', "update authority set keyring = '{'"],
])('nothing is signed with %s', async (_title, damage) => {
  const data = tempFolder();
  await (await openAuthority({ data })).rotateNow();
  sql(data, damage);
  await refuses(
    openAuthority({ data }).then(({ issue }) => issue('a')),
    'UnusableDataFolder',
  );
});
