import { quote, TrustError } from '../errors.js';
import type { MetadataTypeSet } from '../generated/types.js';
import { checkSize, type Limits } from '../limits.js';
import { listed, refuse, spellingHint, type Warn } from './findings.js';

const SCALARS = [
  ...[8, 16, 32, 64].flatMap((bits) => [`int${bits}`, `uint${bits}`]),
  ...['float32', 'float64', 'boolean', 'string'],
];
const ALIASES = new Map([
  ['byte', 'uint8'],
  ['number', 'float64'],
]);
const MPAI_DATA_TYPE = /^[A-Z0-9]{3}-[A-Z0-9]{3}-V\d+\.\d+$/;
const TOKEN = /[\p{L}\p{N}_.-]+|\S/gu;
const WORD = /^[\p{L}\p{N}_]/u;

/** Gives each type its one spelling, so that types are equal exactly when their texts are. */
export type ReadTypes = (written: MetadataTypeSet) => string[];

/** A reader for the types of one file, whose `Types` are the `shorthands`. */
export function typeReader(shorthands: ReadonlyMap<string, string>, limits: Limits, warn: Warn): ReadTypes {
  const scope = { shorthands, limits, warn, expandedLength: 0 };
  return (written) => [...new Set([written].flat().map((text) => normalise(text, scope, 1)))];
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

function normalise(text: string, scope: Scope, outerDepth: number): string {
  scope.expandedLength += text.length;
  checkSize('the expansion of its types', scope.expandedLength, scope.limits.objectBytes);
  const tokens = text.match(TOKEN) ?? [];
  let at = 0;

  const expected = (what: string) => refuse(`the type ${quote(text)} is malformed: expected ${what}`);

  function take(sign: string): boolean {
    if (tokens[at] !== sign) return false;
    at++;
    return true;
  }

  function closed(result: string, sign: string): string {
    return take(sign) ? result : expected(`"${sign}"`);
  }

  function word(what: string): string {
    const token = tokens[at++] ?? '';
    return WORD.test(token) ? token : expected(what);
  }

  function type(depth: number): string {
    if (depth > scope.limits.depth) {
      const problem = `is defined by itself, or nests deeper than the limit of ${scope.limits.depth}`;
      throw new TrustError('LimitExceeded', `the type ${quote(text)} ${problem}`);
    }
    let result = base(depth + 1);
    while (take('[')) result = closed(`${result}[]`, ']');
    return result;
  }

  function base(depth: number): string {
    if (take('(')) return closed(type(depth), ')');
    if (!take('{')) return named(word('a type'), scope, depth);
    const member = () => `${type(depth)} ${word("a member's name")}`;
    const members = [member()];
    const isVariant = tokens[at] === '|';
    while (take(isVariant ? '|' : ';') && tokens[at] !== '}') members.push(member());
    return closed(`{${members.join(isVariant ? ' | ' : '; ')}}`, '}');
  }

  const result = type(outerDepth);
  return at === tokens.length ? result : expected('its end');
}

function named(written: string, scope: Scope, depth: number): string {
  const name = ALIASES.get(written) ?? written;
  if (SCALARS.includes(name)) return name;
  const definition = scope.shorthands.get(name);
  if (definition !== undefined) return normalise(definition, scope, depth);
  if (!MPAI_DATA_TYPE.test(name)) {
    const hint = spellingHint(name, SCALARS) || spellingHint(name, scope.shorthands.keys());
    scope.warn(`the type ${quote(name)} is not defined, so it is compared by name${hint}`);
  }
  return name;
}
