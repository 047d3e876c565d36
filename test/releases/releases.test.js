import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { VERSION } from '../../src/version.js';
import { ptf, tempFolder } from '../support/index.js';
import { checkBackupOf, checkEveryRecord, releases } from './check.js';

test('this version has its data set; "npm run release-data" makes it', () => {
  expect(releases.map(({ version }) => version)).toContain(VERSION);
});

describe.each(releases)('what release $version made', (release) => {
  test('opens as a data folder, with every record', async () => {
    const data = tempFolder();
    cpSync(join(release.folder, 'data'), data, { recursive: true });
    await checkEveryRecord(release.records, { data });
  });

  test('opens as a sealed file', async () => {
    const { passphrase, sealed } = release.records;
    const cwd = tempFolder();
    for (const name of ['key', 'from']) writeFileSync(join(cwd, name), sealed[name]);
    const options = { cwd, input: JSON.stringify(sealed.file), env: { PTF_KEY_PASSPHRASE: passphrase } };
    const { status, stdout } = await ptf(['open', '-', '--key', 'key', '--from', 'from'], options);
    expect([status, stdout]).toEqual([0, sealed.text]);
  });

  test('is restored from its backup, with every record', () =>
    checkBackupOf(release, { data: tempFolder() }));
});
