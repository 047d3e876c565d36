import { join } from 'node:path';
import { toHex } from '../encoding/bytes.js';
import { nameFileError } from '../encoding/files.js';
import { quote } from '../errors.js';
import { checkSize, withDefaults } from '../limits.js';
import { Findings } from '../metadata/findings.js';
import { fingerprintOf, hashFile, listFolder } from '../sandbox/folder.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../store/limits.js';
import { isLitter } from '../store/paths.js';
import type { CheckedBundle, CheckOptions } from './check.js';
import { Contents } from './contents.js';
import { inspect, verdictOf } from './inspect.js';
import { writeReport } from './mtf/report.js';

/** What no packer takes along. */
const LEFT_OUT = /(?:^|\/)(?:\.git|node_modules\/\.bin)$/;

/**
 * Checks a bundle that has not been packed. Its `sha256` is the folder's fingerprint.
 * @throws TrustError if the folder cannot be read, is too large, or has no manifest.
 */
export async function checkFolder(
  folder: string,
  { limits: chosen, clock = Date.now }: Pick<CheckOptions, 'limits' | 'clock'> = {},
): Promise<CheckedBundle> {
  const limits = withDefaults(DEFAULT_STORE_LIMITS, chosen);
  const startedAt = clock();
  const { contents, unread, sha256 } = await survey(folder, limits).catch((error: unknown) => {
    throw nameFileError(error);
  });
  const findings = new Findings();
  for (const path of unread) findings.warn(`${quote(path)} is a link or a special file, and was not read`);
  const manifest = inspect(contents, limits, findings);
  const checked = { ...verdictOf(findings), sha256, signature: { status: 'unsigned' } } as const;
  if (!manifest) return { ...checked, valid: false, level: 0 };
  const report = writeReport(
    { manifest, contents, errors: checked.errors, unread },
    { sha256, startedAt, clock },
  );
  return { ...checked, manifest, report, level: report.compliance.level };
}

async function survey(folder: string, limits: StoreLimits) {
  const found = await listFolder(
    folder,
    limits.archiveEntries,
    (path) => LEFT_OUT.test(path) || isLitter(path),
  );
  const unread = found.filter(({ entry }) => !entry.isFile()).map(({ path }) => path);
  const hashes = new Map<string, string>();
  let size = 0;
  const contents = await Contents.survey(async (visit) => {
    for (const { path } of found.filter(({ entry }) => entry.isFile())) {
      const sink = visit(path);
      const hash = await hashFile(join(folder, path), (block) => {
        size += block.length;
        checkSize('the folder', size, limits.unpackedBytes);
        sink?.write(block);
      });
      sink?.end();
      hashes.set(path, hash);
    }
  });
  return { contents, unread, sha256: toHex(fingerprintOf(hashes)).toLowerCase() };
}
