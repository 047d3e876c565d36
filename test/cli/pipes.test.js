import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Store } from '../../src/store/store.js';
import { ACME, exampleFolder } from '../store/packages.js';
import { ADMIN, openAuthority } from '../support/authority.js';
import { EXAMPLE, ptf, ROOT, spawnPtf, tempFolder } from '../support/index.js';

/** `from | to`. */
function piped(from, to, options) {
  const [writer, reader] = [spawnPtf(from, options), spawnPtf(to, options)];
  writer.child.stdout.pipe(reader.child.stdin);
  return Promise.all([writer.ended, reader.ended]);
}

test('a backup goes through a pipe into a new folder, with no sign of progress', async () => {
  const [data, copy] = [tempFolder(), tempFolder()];
  const [anchorId] = await (await openAuthority({ data, clock: Date.now })).anchorIds();
  const env = { PTF_BACKUP_PASSPHRASE: 'the passphrase of the backup' };
  const [backup, restore] = await piped(
    ['backup', '-', '--data', data],
    ['restore', '-', '--data', copy, '--json'],
    { env },
  );
  expect(backup).toMatchObject({ status: 0, stderr: expect.stringMatching(/^The backup holds [^\r]*\n$/) });
  expect(restore).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(restore.stdout).anchorId).toBe(anchorId);
});

test('a package goes through a pipe into the Store', async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'key'), ACME.privateKey);
  const { authority } = await openAuthority({ data: join(cwd, 'ptf-data'), clock: Date.now });
  await new Store(authority).publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
  const pack = ['pack', exampleFolder(), '--key', 'key', '--name', 'redact', '--out', '-'];
  expect(await piped(pack, ['store', 'add', '-'], { cwd })).toMatchObject([
    { status: 0, stderr: '' },
    { status: 0, stderr: '', stdout: expect.stringMatching(/^redact@1.0.0 /) },
  ]);
});

test('metadata on standard input finds its Sub-AIMs in the working folder', async () => {
  const input = readFileSync(join(EXAMPLE, 'workflow.json'));
  expect(await ptf(['aim', 'check', '-'], { cwd: EXAMPLE, input })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(': sound, 3 Sub-AIMs'),
  });
});

test.each([
  ['verify plc-running.json --anchor - --revocations -', 'standard input can be read only once'],
  ['canonical - --settings -', 'standard input can be read only once', '{}'],
  ['backup - --json', 'cannot take both'],
  ['run -', 'name its file or folder'],
  ['verify x --databse=postgres://ptf:secret@db', "unknown option '--databse'\n"],
  ['verify x --skew \x1b[2J\nx', String.raw`'\u001b[2J\u000ax' is invalid`],
])('ptf %j is wrong usage', async (line, words, input) => {
  const cwd = join(ROOT, 'keys-example');
  expect(
    await ptf(line.split(' '), { cwd, input: input ?? readFileSync(join(cwd, 'anchor.json')) }),
  ).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(words),
  });
});
