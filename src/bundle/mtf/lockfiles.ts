import { basename } from 'node:path/posix';
import type { Contents } from '../contents.js';
import { isDependency } from '../layout.js';
import { type LockedPackage, lockedPackages } from './npm.js';

export type Ecosystem = 'npm' | 'pypi';

export interface Lockfile {
  readonly file: string;
  readonly ecosystem: Ecosystem;
  /** Of npm's own lockfiles. */
  readonly packages?: readonly LockedPackage[];
  /** Of all others, the lines that say something. */
  readonly lines?: readonly string[];
}

export const REQUIREMENTS = 'requirements.txt';
/** The official packer drops package-lock.json, but keeps the copy that npm leaves in node_modules. */
const NPM_LOCKFILE = /(?<=^|\/)(?:package-lock|npm-shrinkwrap|node_modules\/\.package-lock)\.json$/;
const OTHERS = new Map<string, Ecosystem>([
  ['yarn.lock', 'npm'],
  ['pnpm-lock.yaml', 'npm'],
  ['bun.lock', 'npm'],
  ['uv.lock', 'pypi'],
  ['poetry.lock', 'pypi'],
  ['Pipfile.lock', 'pypi'],
  [REQUIREMENTS, 'pypi'],
]);

/** The bundle's own lockfiles, and not those that its dependencies brought. One is in memory at a time. */
export function* lockfilesOf(contents: Contents): Iterable<Lockfile> {
  for (const file of contents.files.keys()) {
    const baseEnd = NPM_LOCKFILE.exec(file)?.index;
    const ecosystem = OTHERS.get(basename(file));
    if (baseEnd !== undefined && !isDependency(file.slice(0, baseEnd))) {
      yield {
        file,
        ecosystem: 'npm',
        packages: [...lockedPackages(contents.json(file), file.slice(0, baseEnd))],
      };
    } else if (ecosystem && !isDependency(file))
      yield { file, ecosystem, lines: linesOf(contents.text(file)) };
  }
}

function linesOf(text: string): string[] {
  const lines = text.replace(/\\\r?\n/g, ' ').match(/[^\r\n]+/g) ?? [];
  return lines
    .map((line) => line.replace(/(?:^|\s)#.*/s, '').trim())
    .filter((line) => line && !/^(?:description =|deprecated:)/.test(line));
}
