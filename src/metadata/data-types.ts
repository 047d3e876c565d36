import { didYouMean } from '../encoding/spelling.js';
import { quote, TrustError } from '../errors.js';
import type { MetadataTypeSet } from '../generated/types.js';
import { listed, refuse, type Warn } from './findings.js';

const SCALARS = new Map([
  ...['8', '16', '32', '64'].flatMap((bits) => [`int${bits}`, `uint${bits}`]).map(asItself),
  ...['float32', 'float64', 'boolean', 'string'].map(asItself),
  ['byte', 'uint8'],
  ['number', 'float64'],
]);
const MPAI_DATA_TYPE = /^[A-Z0-9]{3}-[A-Z0-9]{3}-V\d+\.\d+$/;
const TOKEN = /[\p{L}\p{N}_.-]+|\S/gu;
const WORD = /^[\p{L}\p{N}_]/u;
/** Counted over a type and every shorthand in it, which also bounds its nesting. */
const MOST_TOKENS = 1024;

function asItself(name: string): [string, string] {
  return [name, name];
}

/** Gives each type its one spelling, so that types are equal exactly when their texts are. */
export type ReadTypes = (written: MetadataTypeSet) => string[];

/** A reader for the types of one file, whose `Types` are the `shorthands`. */
export function typeReader(shorthands: ReadonlyMap<string, string>, warn: Warn): ReadTypes {
  const read = (text: string) => normalise(text, { shorthands, warn, tokensLeft: MOST_TOKENS }, []);
  return (written) => [...new Set([written].flat().map(read))];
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
  readonly warn: Warn;
  tokensLeft: number;
}

function normalise(text: string, scope: Scope, expanding: readonly string[]): string {
  const tokens = text.match(TOKEN) ?? [];
  scope.tokensLeft -= tokens.length;
  if (scope.tokensLeft < 0)
    throw new TrustError(
      'LimitExceeded',
      `a type is longer than the limit of ${MOST_TOKENS} words and signs`,
    );
  let at = 0;

  const expected = (what: string) => refuse(`the type ${quote(text)} is malformed: expected ${what}`);
  const take = (sign: string) => tokens[at] === sign && ++at > 0;
  const expect = (sign: string) => take(sign) || expected(`"${sign}"`);

  function word(what: string): string {
    const token = tokens[at++] ?? '';
    return WORD.test(token) ? token : expected(what);
  }

  function type(): string {
    let result: string;
    if (take('(')) {
      result = type();
      expect(')');
    } else result = take('{') ? members() : named(word('a type'), scope, expanding);
    while (take('[') && expect(']')) result += '[]';
    return result;
  }

  function members(): string {
    const member = () => `${type()} ${word("a member's name")}`;
    const all = [member()];
    const isVariant = tokens[at] === '|';
    while (take(isVariant ? '|' : ';') && tokens[at] !== '}') all.push(member());
    expect('}');
    return `{${all.join(isVariant ? ' | ' : '; ')}}`;
  }

  const result = type();
  return at === tokens.length ? result : expected('its end');
}

function named(name: string, scope: Scope, expanding: readonly string[]): string {
  const scalar = SCALARS.get(name);
  if (scalar) return scalar;
  if (expanding.includes(name)) refuse(`the type ${quote(name)} is defined by itself`);
  const definition = scope.shorthands.get(name);
  if (definition !== undefined) return normalise(definition, scope, [...expanding, name]);
  if (!MPAI_DATA_TYPE.test(name)) {
    const hint = didYouMean(name, [...scope.shorthands.keys(), ...SCALARS.keys()]);
    scope.warn(`the type ${quote(name)} is not defined, so it is compared by name${hint}`);
  }
  return name;
}
