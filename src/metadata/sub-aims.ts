import { dirname, relative, sep } from 'node:path';
import { printable, quote } from '../errors.js';
import type { Aim, Identity, SubAim } from './aim.js';
import type { Catalogue } from './catalogue.js';
import { listed, refuse, spellingHint, type Warn } from './findings.js';

/** Parts of an identifier that must agree wherever both files state them. */
const DECISIVE = ['standard', 'version', 'implementation'] as const;

/** Finds the file of a composite's Sub-AIM by its identifier. Of several, the nearest to the composite wins. */
export function findSubAim(composite: Aim, subAim: SubAim, catalogue: Catalogue, warn: Warn): Aim {
  const cited = subAim.identity;
  const namesakes = catalogue.aims.filter(({ identity }) =>
    [identity.name, identity.type].includes(cited.name),
  );
  let candidates = namesakes.filter(({ identity }) => !difference(cited, identity));
  candidates = preferring(candidates, ({ file }) => file !== composite.file);
  candidates = least(candidates, ({ file }) => steps(composite, file).up);
  candidates = preferring(candidates, ({ identity }) => identity.implementer === cited.implementer);
  const nearest = least(candidates, ({ file }) => steps(composite, file).down);
  const [found] = nearest;
  if (!found) refuse(whyMissing(cited, namesakes, catalogue));
  if (nearest.length > 1) refuse(`several files describe ${quote(cited.name)}: ${files(nearest)}; keep one`);

  // A broken file of the composite's own must not hand its place to another workflow's AIM.
  const { up } = steps(composite, found.file);
  const nearer = catalogue.broken.find(({ file }) => steps(composite, file).up < up);
  if (nearer) refuse(`its file may be one that could not be read: ${nearer.error.message}`);

  const others = candidates.filter((aim) => aim !== found);
  if (others.length > 0) warn(`the nearest file, ${files([found])}, is taken over ${files(others)}`);
  warnOfDifferences(composite, subAim, found, warn);
  return found;
}

function warnOfDifferences(composite: Aim, { identity, relation }: SubAim, found: Aim, warn: Warn): void {
  const compare = (member: string, here?: string, there?: string) => {
    if (here && there && here !== there)
      warn(`the ${member} is ${quote(here)} here, but ${quote(there)} in ${files([found])}`);
  };
  compare('ImplementerID', identity.implementer, found.identity.implementer);
  compare('APIProfile', composite.profile, found.profile);
  if (relation !== 'Internal') warn(`its Relation is ${relation}, but it is treated as Internal`);
}

function difference(cited: Identity, found: Identity): (typeof DECISIVE)[number] | undefined {
  return DECISIVE.find((part) => cited[part] && found[part] && cited[part] !== found[part]);
}

function whyMissing(cited: Identity, namesakes: readonly Aim[], catalogue: Catalogue): string {
  const mismatches = namesakes.flatMap(({ file, identity }) => {
    const part = difference(cited, identity);
    if (!part) return [];
    return `${printable(file)} has the ${part} ${quote(identity[part] ?? '')}, not ${quote(cited[part] ?? '')}`;
  });
  const unread = [...catalogue.broken, ...catalogue.skipped].map(({ error }) => `it may be ${error.message}`);
  const missing = `no file in the workflow's folder or below describes ${quote(cited.name)}`;
  const causes = [...mismatches, ...unread];
  if (causes.length > 0) return `${missing}; ${listed(causes, '; ')}`;
  const known = catalogue.aims.map(({ identity }) => identity.name);
  return missing + spellingHint(cited.name, known);
}

/** The way from a composite's folder to a file. */
function steps(composite: Aim, file: string): { up: number; down: number } {
  const parts = relative(dirname(composite.file), file).split(sep);
  const up = parts.filter((part) => part === '..').length;
  return { up, down: parts.length - up };
}

function least(aims: readonly Aim[], rank: (aim: Aim) => number): Aim[] {
  const lowest = Math.min(...aims.map(rank));
  return aims.filter((aim) => rank(aim) === lowest);
}

function preferring(aims: readonly Aim[], isBetter: (aim: Aim) => boolean): Aim[] {
  return least(aims, (aim) => (isBetter(aim) ? 0 : 1));
}

function files(aims: readonly Aim[]): string {
  return listed(aims.map(({ file }) => printable(file)));
}
