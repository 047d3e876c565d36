import { existsSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { onDisk } from '../../encoding/files.js';
import { TrustError } from '../../errors.js';
import { RESERVED_PATHS } from '../../sandbox/bubblewrap.js';
import { contains, realPath } from '../../sandbox/paths.js';
import { sdkParts } from '../../sandbox/sdk.js';

/** A path that the operator gave. It was made real at that time. */
export interface Given {
  /** For messages, which do not show the path: it may be a secret. */
  readonly label: string;
  readonly path: string;
}

/** Those to mount: the rest lie inside them. Throws `InvalidSetting` for one that no server may have. */
export function sharedPaths(given: readonly Given[], hidden: readonly string[]): string[] {
  const isInside = ({ path }: Given): boolean =>
    given.some((other) => other.path !== path && contains(other.path, path));
  const outermost = given.filter((each) => !isInside(each));
  for (const { label, path } of outermost) {
    const problem = onDisk(() => problemOf(path, hidden));
    if (problem) throw new TrustError('InvalidSetting', `${label} ${problem}`);
  }
  return [...new Set(outermost.map(({ path }) => path))];
}

function problemOf(path: string, hidden: readonly string[]): string | undefined {
  const overlaps = (other: string): boolean => contains(path, other) || contains(other, path);
  if (!existsSync(path)) return 'does not exist; make it, or give the folder around it with --share';
  // Whoever can write to the folder around it could otherwise choose what the server gets.
  if (realPath(path) !== path) return 'has become a link since it was given';
  const stats = statSync(path);
  if (!stats.isFile() && !stats.isDirectory()) return 'is neither a file nor a folder';
  if (hidden.map(realPath).some(overlaps)) return 'holds the data folder, or lies in it';
  // The server could bend the link to a data folder of its own making.
  if (hidden.flatMap(foldersAround).some((folder) => contains(path, realPath(folder))))
    return 'holds a link on the way to the data folder';
  if (contains(path, realPath(tmpdir()))) return 'holds the temporary folder, where packages are unpacked';
  const own = [...RESERVED_PATHS, process.execPath, ...sdkParts().map((part) => part.path)];
  if (own.flatMap((each) => [each, realPath(each)]).some(overlaps))
    return "overlaps the system's files, or this program's";
  return undefined;
}

function foldersAround(path: string): string[] {
  const folder = dirname(resolve(path));
  return folder === resolve(path) ? [] : [folder, ...foldersAround(folder)];
}
