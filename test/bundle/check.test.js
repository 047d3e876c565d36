import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkBundle } from '../../src/bundle/check.js';
import { checkFolder } from '../../src/bundle/folder.js';
import { tarOf, zipOf } from '../store/packages.js';
import { bundleFiles, bundleFolder, manifestOf, nodeServer, smallBundle } from '../support/bundles.js';
import { tempFolder } from '../support/index.js';

const FILES = ['manifest.json', 'sbom.json', 'server', 'server/index.js'];
const entries = bundleFiles();
const renamed = (rename) => entries.map(([path, content]) => [rename(path), content]);
const manifestText = JSON.stringify(manifestOf(), null, 2);
const withManifest = (content) => bundleFiles({ files: { 'manifest.json': content } });

async function unpacked(file, options) {
  const unpackTo = join(tempFolder(), 'a new földer #1');
  const checked = await checkBundle(file, { unpackTo, ...options });
  const list = () => readdirSync(join(unpackTo, '..'), { recursive: true }).map((path) => path.slice(16));
  return { ...checked, unpackTo, files: list().filter(Boolean).sort() };
}

test.each([
  ['nothing odd', entries],
  ['folder entries', [['server/'], ['empty/'], ...entries]],
  ['one wrapping folder', [['vendor/'], ...renamed((path) => `vendor/${path}`)]],
  ['backslashes', renamed((path) => path.replaceAll('/', '\\'))],
  ['macOS litter', [['__MACOSX/echo/._a', 'x'], ['.DS_Store', 'x'], ...renamed((path) => `echo/${path}`)]],
  ['a manifest with a BOM and CRLF', withManifest(`\uFEFF${manifestText.replaceAll('\n', '\r\n')}`)],
  ['a manifest in UTF-16', withManifest(Buffer.from(`\uFEFF${manifestText}`, 'utf16le'))],
])('an archive with %s is read', async (_, all) => {
  expect(await unpacked(zipOf(all))).toMatchObject({ valid: true, level: 1, files: FILES });
});

test('names with spaces, accents, # and % are kept, and so is the content', async () => {
  const entry = 'my sérver/#1 100%.js';
  const file = smallBundle({ manifest: { server: nodeServer(entry) }, files: { [entry]: 'serve()' } });
  const { warnings, unpackTo } = await unpacked(file);
  expect(warnings).toEqual([]);
  expect(readFileSync(join(unpackTo, entry), 'utf8')).toBe('serve()');
});

test('without execute bits, commands and programs become executable, and nothing is writable', async () => {
  const server = {
    type: 'binary',
    entry_point: 'bin/run',
    mcp_config: { command: `\${__dirname}\${/}bin/run` },
  };
  const files = { 'bin/run': 'echo', 'bin/helper': '\x7fELF', 'bin/script': '#!/bin/sh', 'bin/data': 'text' };
  const { unpackTo } = await unpacked(smallBundle({ manifest: { server }, files }));
  const modes = Object.keys(files).map((path) => statSync(join(unpackTo, path)).mode & 0o7777);
  expect(modes).toEqual([0o500, 0o500, 0o500, 0o400]);
});

test.each([
  ['would land outside', zipOf([...entries, ['../out.js']])],
  ['is a link', zipOf([...entries, ['link', '/etc', { mode: 0o120777 }]])],
  ['occurs twice', zipOf([...entries, ['./manifest.json', '{}']])],
  ['has no manifest.json', zipOf(entries.slice(1))],
  ['has no manifest.json', zipOf([...renamed((path) => `echo/${path}`), ['beside.js']])],
  ['is not a zip', tarOf(entries)],
  ['is not a zip', Buffer.alloc(0)],
  ['not a sound', smallBundle().subarray(0, -30)],
  ['manifest.json: the JSON is cut short', zipOf(withManifest(manifestText.slice(0, 50)))],
  [
    'manifest.json: the text is not valid UTF-8 at byte',
    zipOf(withManifest(Buffer.from('{"name": "é"}', 'latin1'))),
  ],
  ['"name" appears twice', zipOf(withManifest(manifestText.replace('{', '{"name": "other",')))],
  ['entry point "server/index.js" is not in', smallBundle({ files: { 'server/index.js': undefined } })],
  ['entry point "../index.js" is not in', smallBundle({ manifest: { server: nodeServer('../index.js') } })],
])('"%s" is an error, and nothing is unpacked (%#)', async (error, file) => {
  expect(await unpacked(file)).toMatchObject({
    valid: false,
    level: 0,
    errors: [expect.stringContaining(error)],
    files: [],
  });
});

test('each limit is kept', async () => {
  const within = (limits) => checkBundle(smallBundle(), { limits });
  await expect(within({ archiveBytes: 100 })).rejects.toMatchObject({ code: 'LimitExceeded' });
  for (const limits of [{ unpackedBytes: 100 }, { archiveEntries: 2 }, { objectBytes: 100 }])
    expect((await within(limits)).errors).toEqual([
      expect.stringContaining(`limit of ${Object.values(limits)}`),
    ]);
});

test('a stated hash is compared before the archive is opened', async () => {
  const file = smallBundle();
  const hash = createHash('sha256').update(file).digest('hex');
  expect(await unpacked(file, { sha256: ['0'.repeat(64), hash] })).toMatchObject({
    valid: true,
    files: FILES,
  });
  for (const sha256 of [['0'.repeat(64)], []]) {
    const checked = await unpacked(file, { sha256 });
    expect(checked).toMatchObject({ valid: false, errors: [expect.stringContaining(hash)], files: [] });
    expect(checked.manifest).toBeUndefined();
  }
});

test('a folder that holds something is not unpacked into', async () => {
  const unpackTo = tempFolder();
  writeFileSync(join(unpackTo, 'mine'), '');
  await expect(checkBundle(smallBundle(), { unpackTo })).rejects.toMatchObject({ code: 'InvalidSetting' });
  expect(readdirSync(unpackTo)).toEqual(['mine']);
});

test('an entry point may be a Python module, or be absent where the command does not use it', async () => {
  const python = { type: 'python', entry_point: 'echo.server', mcp_config: { command: 'python' } };
  const check = (files) => checkBundle(smallBundle({ manifest: { server: python }, files }));
  expect(await check({ 'src/echo/server.py': '' })).toMatchObject({ valid: true, warnings: [] });
  expect(await check()).toMatchObject({ valid: true, warnings: [expect.stringContaining('entry point')] });
});

describe('the files that blocks name', () => {
  const _meta = {
    'org.mpaktrust': {
      mtf_version: '0.1',
      signature: { type: 'minisign', signature_path: 'manifest.sig' },
      attestation: { type: 'https://slsa.dev/provenance/v1', bundle_path: './built.json' },
    },
    'ai.nimblebrain/upjack': {
      upjack_version: '0.1',
      namespace: 'apps/notes',
      entities: [{ name: 'note', prefix: 'nt', schema: 'schemas/note.json' }],
      skills: [
        { source: 'bundled', path: 'SKILL.md' },
        { source: 'github', path: 'elsewhere.md' },
      ],
    },
  };
  const files = { 'manifest.sig': '', 'built.json': '', 'schemas/note.json': '', 'SKILL.md': '' };
  const errorsOf = async (more) =>
    (await checkBundle(smallBundle({ manifest: { _meta }, files: { ...files, ...more } }))).errors;

  test('may all be there', async () => expect(await errorsOf()).toEqual([]));
  test.each(Object.keys(files))('must include %s', async (path) => {
    expect(await errorsOf({ [path]: undefined })).toEqual([
      expect.stringContaining(`${path}", which is not`),
    ]);
  });
});

describe('a folder', () => {
  test('is hashed by its files, without .git or the links of npm', async () => {
    const folder = bundleFolder({ files: { '.git/HEAD': 'main' } });
    mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true });
    symlinkSync('../../server/index.js', join(folder, 'node_modules/.bin/echo'));
    const { sha256 } = await checkFolder(bundleFolder());
    expect(await checkFolder(folder)).toMatchObject({ valid: true, warnings: [], level: 1, sha256 });
    writeFileSync(join(folder, 'server/index.js'), ' ');
    expect((await checkFolder(folder)).sha256).not.toBe(sha256);
  });

  test('earns no level with a link, which is not followed', async () => {
    const folder = bundleFolder();
    symlinkSync(tempFolder(), join(folder, 'lib'));
    const { level, warnings, report } = await checkFolder(folder);
    expect([level, warnings]).toEqual([0, [expect.stringContaining('"lib" is a link')]]);
    expect(report.domains.code_quality.controls['CQ-01'].status).toBe('skip');
  });

  test.each([{ unpackedBytes: 100 }, { archiveEntries: 2 }])('is held to %j', async (limits) => {
    await expect(checkFolder(bundleFolder(), { limits })).rejects.toMatchObject({ code: 'LimitExceeded' });
  });
});
