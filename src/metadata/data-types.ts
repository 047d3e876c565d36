import { quote } from '../errors.js';
import type { MetadataTypeSet } from '../generated/types.js';
import { checkSize, type Limits } from '../limits.js';
import { type ChannelType, formatChannelType, parseType, SCALAR_NAMES } from './channel-type.js';
import { listed, spellingHint, type Warn } from './findings.js';

const MPAI_DATA_TYPE = /^[A-Z0-9]{3}-[A-Z0-9]{3}-V\d+\.\d+$/;

/** Gives each type its one spelling, so that types are equal exactly when their texts are. */
export type ReadTypes = (written: MetadataTypeSet) => string[];

/** A reader for the types of one file, whose `Types` are the `shorthands`. */
export function typeReader(shorthands: ReadonlyMap<string, string>, limits: Limits, warn: Warn): ReadTypes {
  const scope = { shorthands, limits, warn, expandedLength: 0 };
  return (written) => [...new Set([written].flat().map((text) => formatChannelType(expand(text, scope, 1))))];
}

export function overlap(some: readonly string[], others: readonly string[]): boolean {
  return some.some((type) => others.includes(type));
}

/** AIF's rule for the two ends of a channel: one end's set holds the other's first type. */
export function compatible(sent: readonly string[], accepted: readonly string[]): boolean {
  return overlap(sent.slice(0, 1), accepted) || overlap(accepted.slice(0, 1), sent);
}

export function describeTypes(types: readonly string[]): string {
  return listed(types.map(quote), ' or ');
}

interface Scope {
  readonly shorthands: ReadonlyMap<string, string>;
  readonly limits: Limits;
  readonly warn: Warn;
  /** Shorthands that each use the next one twice would otherwise grow without bound. */
  expandedLength: number;
}

function expand(text: string, scope: Scope, outerDepth: number): ChannelType {
  scope.expandedLength += text.length;
  checkSize('the expansion of its types', scope.expandedLength, scope.limits.objectBytes);
  const resolve = (name: string, depth: number) => named(name, scope, depth);
  return parseType(text, { maxDepth: scope.limits.depth, resolve, mayEndInName: false }, outerDepth);
}

function named(name: string, scope: Scope, depth: number): ChannelType {
  const definition = scope.shorthands.get(name);
  if (definition !== undefined) return expand(definition, scope, depth);
  if (!MPAI_DATA_TYPE.test(name)) {
    const hint = spellingHint(name, SCALAR_NAMES) || spellingHint(name, scope.shorthands.keys());
    scope.warn(`the type ${quote(name)} is not defined, so it is compared by name${hint}`);
  }
  return { kind: 'named', name };
}
