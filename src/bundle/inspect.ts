import { parseJson } from '../encoding/json.js';
import { quote } from '../errors.js';
import type { Limits } from '../limits.js';
import type { Findings } from '../metadata/findings.js';
import { filesNamedBy } from './blocks.js';
import type { Contents } from './contents.js';
import { findEntryPoint, pathInBundle, pathsInLaunch } from './layout.js';
import { MANIFEST_FILE, type Manifest, readManifest } from './manifest.js';
import { redact } from './secrets.js';

const MOST_MESSAGES = 100;

export interface Verdict {
  /** Whether there are no errors. It says nothing of trust: see the signature and the level. */
  readonly valid: boolean;
  readonly errors: readonly string[];
  readonly warnings: readonly string[];
}

export function verdictOf({ errors, warnings }: Findings): Verdict {
  const shown = (messages: ReadonlySet<string>): string[] => [
    ...[...messages].slice(0, MOST_MESSAGES).map(redact),
    ...(messages.size > MOST_MESSAGES ? [`and ${messages.size - MOST_MESSAGES} more`] : []),
  ];
  return { valid: errors.size === 0, errors: shown(errors), warnings: shown(warnings) };
}

/** Reads a bundle's manifest, and checks that the files it names are there. */
export function inspect(contents: Contents, limits: Limits, findings: Findings): Manifest | undefined {
  const inManifest = findings.at(MANIFEST_FILE);
  const options = { maxBytes: limits.objectBytes, maxDepth: limits.depth };
  const manifest = inManifest.attempt(() =>
    readManifest(parseJson(contents.bytes(MANIFEST_FILE), options), inManifest),
  );
  if (!manifest) return undefined;

  const { wrapper, files } = contents;
  if (wrapper)
    findings.warn(`the bundle is wrapped in the folder ${quote(wrapper)}, which some hosts refuse`);
  for (const { block, path } of filesNamedBy(manifest))
    if (!files.has(pathInBundle(path) ?? ''))
      findings.fail(`the block "${block}" names the file ${quote(path)}, which is not in the bundle`);
  if (!findEntryPoint(manifest, files)) {
    // A command such as npx may not need it, and a Python module may come from elsewhere.
    const { entryPoint } = manifest.server;
    const path = pathInBundle(entryPoint);
    const isRun = path === undefined || pathsInLaunch(manifest).has(path);
    (isRun ? findings.fail : findings.warn)(`the entry point ${quote(entryPoint)} is not in the bundle`);
  }
  return manifest;
}
