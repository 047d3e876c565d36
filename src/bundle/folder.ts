import { createReadStream } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { SHA256 } from '../crypto/algorithms.js';
import { createHasher, sha256Hex } from '../crypto/hash.js';
import { toHex, utf8 } from '../encoding/bytes.js';
import { byCodePoint } from '../encoding/canonical.js';
import { nameFileError } from '../encoding/files.js';
import { quote, TrustError } from '../errors.js';
import { checkSize, withDefaults } from '../limits.js';
import { Findings } from '../metadata/findings.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../store/limits.js';
import { isLitter } from '../store/paths.js';
import type { CheckedBundle, CheckOptions } from './check.js';
import { Contents } from './contents.js';
import { inspect, verdictOf } from './inspect.js';
import { writeReport } from './mtf/report.js';

/** What no packer takes along. */
const LEFT_OUT = /(?:^|\/)(?:\.git|node_modules\/\.bin)$/;

/**
 * Checks a bundle that has not been packed. Its `sha256` is that of the lines `<path> <SHA-256>\n`, by path.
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
  const { files, unread } = await list(folder, limits);
  const lines: string[] = [];
  let size = 0;
  const contents = await Contents.survey(async (visit) => {
    for (const path of files.sort(byCodePoint)) {
      const sink = visit(path);
      const hasher = createHasher(SHA256);
      for await (const bytes of createReadStream(join(folder, path))) {
        size += bytes.length;
        checkSize('the folder', size, limits.unpackedBytes);
        hasher.update(bytes);
        sink?.write(bytes);
      }
      sink?.end();
      lines.push(`${path} ${toHex(hasher.digest())}\n`);
    }
  });
  return { contents, unread, sha256: sha256Hex(utf8(lines.join(''))).toLowerCase() };
}

async function list(root: string, { archiveEntries }: StoreLimits) {
  const [files, unread, folders]: [string[], string[], string[]] = [[], [], ['']];
  for (const folder of folders) {
    for (const entry of await readdir(join(root, folder), { withFileTypes: true })) {
      const path = folder + entry.name;
      if (LEFT_OUT.test(path) || isLitter(path)) continue;
      if (entry.isDirectory()) folders.push(`${path}/`);
      else (entry.isFile() ? files : unread).push(path);
      if (files.length + unread.length + folders.length - 1 > archiveEntries)
        throw new TrustError(
          'LimitExceeded',
          `the folder has more than the limit of ${archiveEntries} entries`,
        );
    }
  }
  return { files, unread };
}
