import { quote, TrustError } from '../errors.js';
import type { PackageInfo } from '../generated/types.js';
import { namedBy, referenceOf, sorted } from './references.js';
import { StoredList } from './stored-list.js';
import type { Ports } from './workflow.js';

/** One version that was admitted. It stays on record after removal. */
interface Release {
  readonly info: PackageInfo;
  /** Of its manifest. */
  readonly digest: string;
  readonly removed: boolean;
  /** Left out if they are too long for a list that is read whole. */
  readonly ports?: Ports;
}

export const RELEASES = new StoredList<Release>('releases');

export function available(releases: readonly Release[]): Release[] {
  return sorted(releases.filter(({ removed }) => !removed));
}

export function findRelease(releases: readonly Release[], reference: string): Release {
  const release = namedBy(releases, reference).find(({ removed }) => !removed);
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
