import { byCodePoint } from '../encoding/canonical.js';
import { quote, TrustError } from '../errors.js';
import type { PackageInfo } from '../generated/types.js';
import { StoredList } from './stored-list.js';
import type { Ports } from './workflow.js';

/** One version that was admitted. It stays on record after removal. */
export interface Release {
  readonly info: PackageInfo;
  /** Of its manifest. */
  readonly digest: string;
  readonly removed: boolean;
  /** Left out if they are too long for a list that is read whole. */
  readonly ports?: Ports;
}

export const RELEASES = new StoredList<Release>('releases');

export function referenceOf({ name, version }: Pick<PackageInfo, 'name' | 'version'>): string {
  return `${name}@${version}`;
}

/** Those not removed: by name, and then the highest version first. */
export function available(releases: readonly Release[]): Release[] {
  return releases
    .filter(({ removed }) => !removed)
    .sort(({ info: a }, { info: b }) => byCodePoint(a.name, b.name) || compareVersions(b.version, a.version));
}

/** `name@version`, or `name` for the highest version. */
export function findRelease(releases: readonly Release[], reference: string): Release {
  const release = available(releases).find(
    ({ info }) => reference === info.name || reference === referenceOf(info),
  );
  if (!release) throw new TrustError('NotFound', `the Store has no package ${quote(reference)}`);
  return release;
}

/** Refuses a name or version that is taken. Returns the earlier release if it is this very one. */
export function checkClaim(releases: readonly Release[], { info, digest }: Release): Release | undefined {
  const namesakes = releases.filter((other) => other.info.name.toLowerCase() === info.name.toLowerCase());
  const first = namesakes[0]?.info ?? info;
  if (first.publisher !== info.publisher || first.name !== info.name)
    throw new TrustError(
      'IdentifierTaken',
      `the name is taken, as ${quote(first.name)} by ${quote(first.publisher)}`,
    );
  const earlier = namesakes.find((other) => other.info.version === info.version);
  if (!earlier || (earlier.digest === digest && !earlier.removed)) return earlier;
  throw new TrustError(
    'IdentifierTaken',
    `${referenceOf(info)} ${earlier.removed ? 'was removed, and stays taken' : 'exists with other content'}; pack a new version`,
  );
}

/** Numbers count as numbers, and `2.0-rc.1` comes before `2.0`. */
export function compareVersions(left: string, right: string): number {
  const [leftCore = '', leftTag] = left.split(/-(.*)/);
  const [rightCore = '', rightTag] = right.split(/-(.*)/);
  const padded = (text: string): string => text.replace(/\d+/g, (digits) => digits.padStart(64, '0'));
  // No tag has a character as late as the tilde.
  return (
    byCodePoint(padded(leftCore), padded(rightCore)) ||
    byCodePoint(padded(leftTag ?? '~'), padded(rightTag ?? '~'))
  );
}
