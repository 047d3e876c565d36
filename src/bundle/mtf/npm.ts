import { checkSize } from '../../limits.js';
import type { Contents } from '../contents.js';
import { membersOf, textOf } from './members.js';

const LONGEST_PATH = 1024;
const INSTALLED = /(?:^|\/)node_modules\/(?:@[^/]+\/)?[^/.@][^/]*\/package\.json$/;

interface NpmPackage {
  readonly folder: string;
  readonly name: string;
  readonly version: string;
}

export interface LockedPackage extends Omit<NpmPackage, 'name'> {
  readonly resolved: string;
  /** Whether it has a hash of its own, or comes inside a package that has one. */
  readonly isHashed: boolean;
}

/** The packages in every node_modules. */
export function* installedPackages(contents: Contents): Iterable<NpmPackage> {
  for (const path of contents.files.keys()) {
    if (!INSTALLED.test(path)) continue;
    const { name, version } = membersOf(contents.json(path));
    yield { folder: path.slice(0, path.lastIndexOf('/')), name: textOf(name), version: textOf(version) };
  }
}

/** The dependencies in one of npm's lockfiles, of any version. `base` is the folder that it speaks for. */
export function* lockedPackages(lock: unknown, base: string): Iterable<LockedPackage> {
  const { packages, dependencies } = membersOf(lock);
  for (const [key, value] of Object.entries(membersOf(packages ?? dependencies))) {
    const folder = packages ? base + key : `${base}node_modules/${key}`;
    checkSize('a path in the lockfile', folder.length, LONGEST_PATH);
    const { version, resolved, integrity, link, inBundle, bundled } = membersOf(value);
    // The other entries are the project's own folders.
    if (link || !folder.includes('node_modules/')) continue;
    const isHashed = Boolean(inBundle || bundled) || /\bsha(?:256|384|512)-/.test(textOf(integrity));
    // The first version of the format writes an alias as npm:name@version.
    yield { folder, version: textOf(version).replace(/^npm:.+@/s, ''), resolved: textOf(resolved), isHashed };
    if (!packages) yield* lockedPackages(value, `${folder}/`);
  }
}
