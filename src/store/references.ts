// How packages and bundles are named: `name@version`, or `name` for the highest version.
import { byCodePoint } from '../encoding/canonical.js';

interface Versioned {
  readonly name: string;
  readonly version: string;
}

export function referenceOf({ name, version }: Versioned): string {
  return `${name}@${version}`;
}

/** By name, and then the highest version first. */
export function sorted<T extends { readonly info: Versioned }>(items: readonly T[]): T[] {
  return items.toSorted(
    ({ info: a }, { info: b }) => byCodePoint(a.name, b.name) || compareVersions(b.version, a.version),
  );
}

/** Those that a reference may mean, the highest version first. */
export function namedBy<T extends { readonly info: Versioned }>(items: readonly T[], reference: string): T[] {
  return sorted(items.filter(({ info }) => reference === info.name || reference === referenceOf(info)));
}

/** Numbers count as numbers, and `2.0-rc.1` comes before `2.0`. */
function compareVersions(left: string, right: string): number {
  const [leftCore = '', leftTag] = left.split(/-(.*)/);
  const [rightCore = '', rightTag] = right.split(/-(.*)/);
  const padded = (text: string): string => text.replace(/\d+/g, (digits) => digits.padStart(64, '0'));
  // No tag has a character as late as the tilde.
  return (
    byCodePoint(padded(leftCore), padded(rightCore)) ||
    byCodePoint(padded(leftTag ?? '~'), padded(rightTag ?? '~'))
  );
}
