import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { refuses } from '../support/authority.js';
import { MANIFEST, openStore, signedEntries, tarOf, zipOf } from './packages.js';

const FORMATS = { tar: tarOf, 'tar.gz': (entries) => gzipSync(tarOf(entries)), zip: zipOf };
const FOLDER = { type: 'Directory' };
const ENTRIES = signedEntries();
const renamed = (rename) => ENTRIES.map(([path, content]) => [rename(path), content]);
const edited = (target, edit) =>
  ENTRIES.map(([path, content]) => [path, path === target ? edit(`${content}`) : content]);
const without = (target) => ENTRIES.filter(([path]) => path !== target);

/** The refusal is recorded and leaves nothing, and the same Store then admits `sound`. */
async function refusesOnly(archive, sound, code, words, limits) {
  const { store, admit, leftovers, lastRecord } = await openStore({ limits });
  await refuses(admit(archive), code, words);
  expect(await lastRecord()).toMatchObject({ Operation: 'AdmitPackage', Status: 'Failure' });
  expect([await store.list(), leftovers()]).toEqual([[], []]);
  await admit(sound);
}

describe.each(Object.entries(FORMATS))('%s', (_, archiveOf) => {
  test.each([
    ['folder entries', [['./', '', FOLDER], ...ENTRIES, ['split/', '', FOLDER], ['empty/', '', FOLDER]]],
    ['a wrapping folder', renamed((path) => `./my package/${path}`)],
    ['backslashes', renamed((path) => `top/${path}`.replaceAll('/', '\\'))],
    [
      'macOS litter',
      [['__MACOSX/top/._x', 'x'], ['._top', 'x'], ['top/.DS_Store'], ...renamed((path) => `top/${path}`)],
    ],
  ])('%s: read', async (_, entries) => {
    const { store, admit } = await openStore();
    await admit(archiveOf(entries));
    const { workflow } = await store.checkOut('Redaction');
    const files = readdirSync(dirname(workflow.file), { recursive: true }).filter((path) =>
      path.includes('.'),
    );
    expect(files.sort()).toEqual(
      without(MANIFEST)
        .map(([path]) => path)
        .sort(),
    );
  });

  test('the manifest says what is executable, and an accent may be decomposed', async () => {
    const { store, admit } = await openStore();
    const entries = signedEntries({ files: { café: '#!/bin/sh', empty: '' }, executable: ['café'] });
    const mode = (path) => (path === 'café' ? 0o644 : 0o4777);
    await admit(
      archiveOf(entries.map(([path, content]) => [path.normalize('NFD'), content, { mode: mode(path) }])),
    );
    const folder = dirname((await store.checkOut('Redaction')).workflow.file);
    expect(['.', 'café', 'empty'].map((path) => statSync(join(folder, path)).mode & 0o7777)).toEqual([
      0o700, 0o500, 0o400,
    ]);
  });

  test.each([
    [['../x'], 'outside'],
    [['split/../../x'], 'outside'],
    [['..\\x'], 'outside'],
    [['/x'], 'outside'],
    [['C:\\x'], 'outside'],
    [['__MACOSX/../../x'], 'outside'],
    [['a\nb'], 'control character'],
    [['link', '', { type: 'SymbolicLink', linkpath: 'split', mode: 0o120777 }], 'link'],
    [['device', '', { type: 'CharacterDevice', mode: 0o20644 }], 'special file'],
    [['pipe', '', { type: 'FIFO', mode: 0o10644 }], 'special file'],
    [['./workflow.json'], 'twice'],
    [['split'], 'twice'],
    [['sample.txt/x'], 'twice'],
  ])('the entry %j is unsafe', (entry, words) =>
    refusesOnly(archiveOf([...ENTRIES, entry]), archiveOf(ENTRIES), 'UnsafeArchive', words),
  );

  test.each([
    [
      'a changed file',
      edited('split/index.js', (text) => `${text} `),
      'InvalidPackageHash',
      'split/index.js',
    ],
    ['a missing file', without('sample.txt'), 'InvalidPackageHash', 'not in the archive'],
    ['an extra file', [...ENTRIES, ['extra.js']], 'InvalidPackageHash', 'not in the manifest'],
    ['a file beside the wrapper', [...renamed((path) => `top/${path}`), ['x']], 'InvalidPackageHash', '"x"'],
    ['no manifest', without(MANIFEST), 'MalformedPackage', 'ptf pack'],
    ['a changed manifest', edited(MANIFEST, (text) => text.replace('false', 'true')), 'InvalidSignature', ''],
  ])('%s is refused', (_, entries, code, words) =>
    refusesOnly(archiveOf(entries), archiveOf(ENTRIES), code, words),
  );

  test.each([
    ['unpacked bytes', { unpackedBytes: 100_000 }, [['big', Buffer.alloc(200_000)]], '100000 bytes'],
    ['bytes of litter', { unpackedBytes: 100_000 }, [['._big', Buffer.alloc(200_000)]], '100000 bytes'],
    ['entries', { archiveEntries: 20 }, Array(20).fill(['same/', '', FOLDER]), '20 entries'],
    ['implied folders', { archiveEntries: 20 }, [[`${'a/'.repeat(20)}x`]], '20 entries'],
  ])('the limit on %s holds', (_, limits, more, words) =>
    refusesOnly(archiveOf([...ENTRIES, ...more]), archiveOf(ENTRIES), 'LimitExceeded', words, limits),
  );

  test('an archive that is too large, or cut short, is refused', async () => {
    const sound = archiveOf(ENTRIES);
    const longer = Buffer.concat([sound, Buffer.alloc(1)]);
    await refusesOnly(longer, sound, 'LimitExceeded', 'the archive', { archiveBytes: sound.length });
    await refusesOnly(sound.subarray(0, 2000), sound, 'MalformedPackage');
  });
});

test.each([
  ['a hard link', tarOf([...ENTRIES, ['x', '', { type: 'Link', linkpath: 'sample.txt' }]]), 'UnsafeArchive'],
  ['a sparse file', tarOf([...ENTRIES, ['x', '', { type: 'SparseFile' }]]), 'UnsafeArchive'],
  ['a long name', zipOf([...ENTRIES, ['x'.repeat(256)]]), 'UnsafeArchive'],
  [
    'a zip that understates a size',
    zipOf([['x', Buffer.alloc(99_999), { size: 1 }], ...ENTRIES]),
    'MalformedPackage',
  ],
  ['a second layer of gzip', gzipSync(gzipSync(tarOf(ENTRIES))), 'MalformedPackage'],
  ['padding past the limit', gzipSync(Buffer.concat([tarOf(ENTRIES), Buffer.alloc(2e6)])), 'LimitExceeded'],
  ['text', Buffer.from('no archive '.repeat(99)), 'MalformedPackage'],
])('%s is refused', (_, archive, code) =>
  refusesOnly(archive, tarOf(ENTRIES), code, '', { unpackedBytes: 1e6 }),
);

test.each([
  ['empty', Buffer.alloc(0)],
  ['compressed with xz', Buffer.from('fd377a585a00', 'hex')],
  ['compressed with Zstandard', Buffer.from('28b52ffd', 'hex')],
  ['a web page', Buffer.from('\n<!DOCTYPE html><title>Sign in</title>')],
  ['no ptf-package.json', zipOf([])],
  ['its CRC is wrong', withWrongCrc(zipOf(ENTRIES))],
])('the refusal says: %s', (words, archive) =>
  refusesOnly(archive, tarOf(ENTRIES), 'MalformedPackage', words),
);

function withWrongCrc(zip) {
  zip[zip.lastIndexOf('PK\x01\x02') + 16] ^= 1;
  return zip;
}

const listing = (...paths) => ({
  fields: { Files: paths.map((Path) => ({ Path, SHA256: '0'.repeat(64), Executable: false })) },
});
const outsider = `${ENTRIES.find(([path]) => path === 'split/aim.json')[1]}`.replace(
  'index.js',
  '../report/index.js',
);

test.each([
  ['a path outside', listing('../x'), 'UnsafeArchive', 'outside'],
  ['a roundabout path', listing('./x'), 'MalformedPackage', 'plain'],
  ['a path twice', listing('x', 'x'), 'MalformedPackage', 'twice'],
  ['a workflow outside', { fields: { Workflow: '../workflow.json' } }, 'MalformedPackage', 'Workflow'],
  ['another Type', { fields: { Type: 'mpai-ptf/recovery' } }, 'MalformedPackage', 'Type'],
  ['a name with an @', { fields: { Name: 'a@1' } }, 'MalformedPackage', 'Name'],
  ['missing metadata', { files: { 'split/aim.json': undefined } }, 'MalformedMetadata', 'Split'],
  ['missing code', { files: { 'split/index.js': undefined } }, 'MalformedPackage', 'BinaryName'],
  [
    "code outside a module's folder",
    { files: { 'split/aim.json': outsider } },
    'MalformedPackage',
    'BinaryName',
  ],
])('a signed package with %s is refused', (_, options, code, words) =>
  refusesOnly(tarOf(signedEntries(options)), tarOf(ENTRIES), code, words),
);
