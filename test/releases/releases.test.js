import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { VERSION } from '../../src/version.js';
import { tempFolder } from '../support/index.js';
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

  test('is restored from its backup, with every record', () =>
    checkBackupOf(release, { data: tempFolder() }));
});
