import { isObject } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import { refuse } from './findings.js';

export type ChannelType =
  | { readonly kind: 'empty' }
  | { readonly kind: 'scalar'; readonly name: Scalar }
  /** An MPAI Data Type, or any other name that nothing defines. */
  | { readonly kind: 'named'; readonly name: string }
  | { readonly kind: 'array'; readonly element: ChannelType }
  | { readonly kind: 'struct' | 'variant'; readonly members: ReadonlyMap<string, ChannelType> };

/** Beyond 2^53 a number may already have been rounded. */
const integer = (least: number, beyond: number) => (value: unknown) =>
  typeof value === 'number' && Number.isSafeInteger(value) && value >= least && value < beyond;

const SCALARS = {
  int8: integer(-(2 ** 7), 2 ** 7),
  uint8: integer(0, 2 ** 8),
  int16: integer(-(2 ** 15), 2 ** 15),
  uint16: integer(0, 2 ** 16),
  int32: integer(-(2 ** 31), 2 ** 31),
  uint32: integer(0, 2 ** 32),
  int64: integer(-(2 ** 63), 2 ** 63),
  uint64: integer(0, 2 ** 64),
  float32: (value: unknown) => typeof value === 'number' && Number.isFinite(Math.fround(value)),
  float64: (value: unknown) => Number.isFinite(value),
  boolean: (value: unknown) => typeof value === 'boolean',
  string: (value: unknown) => typeof value === 'string' && value.isWellFormed(),
};
type Scalar = keyof typeof SCALARS;
export const SCALAR_NAMES = Object.keys(SCALARS) as readonly Scalar[];

const ALIASES = new Map([
  ['byte', 'uint8'],
  ['number', 'float64'],
]);
const TOKEN = /[\p{L}\p{N}_.-]+|\S/gu;
const WORD = /^[\p{L}\p{N}_]/u;

/** Reads nothing, a type, or a type and a name. Refuses with `MalformedMetadata` or `LimitExceeded`. */
export function parseChannelType(text: string): ChannelType {
  checkSize('the type', text.length, DEFAULT_LIMITS.objectBytes);
  if (text.trim() === '') return { kind: 'empty' };
  const resolve = (name: string): ChannelType => ({ kind: 'named', name });
  return parseType(text, { maxDepth: DEFAULT_LIMITS.depth, resolve, mayEndInName: true }, 1);
}

interface TypeSyntax {
  readonly maxDepth: number;
  /** The meaning of a name that is no scalar's, met at this depth. */
  readonly resolve: (name: string, depth: number) => ChannelType;
  readonly mayEndInName: boolean;
}

/** The caller bounds the length of `text`. */
export function parseType(text: string, syntax: TypeSyntax, outerDepth: number): ChannelType {
  const tokens = text.match(TOKEN) ?? [];
  let at = 0;

  const expected = (what: string) => refuse(`the type ${quote(text)} is malformed: expected ${what}`);

  function take(sign: string): boolean {
    if (tokens[at] !== sign) return false;
    at++;
    return true;
  }

  function closed(result: ChannelType, sign: string): ChannelType {
    return take(sign) ? result : expected(`"${sign}"`);
  }

  function word(what: string): string {
    const token = tokens[at++] ?? '';
    return WORD.test(token) ? token : expected(what);
  }

  function checkDepth(depth: number): void {
    if (depth <= syntax.maxDepth) return;
    const problem = `is defined by itself, or nests deeper than the limit of ${syntax.maxDepth}`;
    throw new TrustError('LimitExceeded', `the type ${quote(text)} ${problem}`);
  }

  function type(depth: number): ChannelType {
    checkDepth(depth);
    let result = base(depth + 1);
    // Each dimension puts all that has been read one level further down.
    for (let levels = tokens[at] === '[' ? levelsOf(result) : 0; take('['); levels++) {
      checkDepth(depth + levels);
      result = closed({ kind: 'array', element: result }, ']');
    }
    return result;
  }

  function base(depth: number): ChannelType {
    if (take('(')) return closed(type(depth), ')');
    if (take('{')) return closed(compound(depth), '}');
    const written = word('a type');
    const name = ALIASES.get(written) ?? written;
    return Object.hasOwn(SCALARS, name)
      ? { kind: 'scalar', name: name as Scalar }
      : syntax.resolve(name, depth);
  }

  function compound(depth: number): ChannelType {
    const members = new Map<string, ChannelType>();
    function member(): void {
      const memberType = type(depth);
      const name = word("a member's name");
      if (members.has(name)) expected(`one member named ${quote(name)}, not two`);
      members.set(name, memberType);
    }
    member();
    const isVariant = tokens[at] === '|';
    while (take(isVariant ? '|' : ';') && tokens[at] !== '}') member();
    return { kind: isVariant && members.size > 1 ? 'variant' : 'struct', members };
  }

  const result = type(outerDepth);
  if (syntax.mayEndInName && at < tokens.length) word('a name, or its end');
  return at === tokens.length ? result : expected('its end');
}

function levelsOf(type: ChannelType): number {
  if (type.kind === 'array') return 1 + levelsOf(type.element);
  const members = 'members' in type ? [...type.members.values()] : [];
  return 1 + members.reduce((most, member) => Math.max(most, levelsOf(member)), 0);
}

/** The one spelling of a type: types are equal exactly when these texts are. */
export function formatChannelType(type: ChannelType): string {
  switch (type.kind) {
    case 'empty':
      return '';
    case 'scalar':
    case 'named':
      return type.name;
    case 'array':
      return `${formatChannelType(type.element)}[]`;
    default: {
      const members = [...type.members].map(([name, member]) => `${formatChannelType(member)} ${name}`);
      return `{${members.join(type.kind === 'variant' ? ' | ' : '; ')}}`;
    }
  }
}

export function isByteArray(type: ChannelType): boolean {
  return type.kind === 'array' && type.element.kind === 'scalar' && type.element.name === 'uint8';
}

/** Whether `value` is wholly of this type. `uint8[]` is a Uint8Array alone, and an array inside another type. */
export function fitsType(type: ChannelType, value: unknown): boolean {
  return isByteArray(type) ? value instanceof Uint8Array : fitsAsJson(type, value);
}

function fitsAsJson(type: ChannelType, value: unknown): boolean {
  switch (type.kind) {
    case 'empty':
      return value === undefined;
    case 'scalar':
      return SCALARS[type.name](value);
    case 'named':
      return isRecord(value) && value.Header === type.name;
    case 'array':
      // Unlike `every`, `findIndex` visits the holes of a sparse array.
      return Array.isArray(value) && value.findIndex((item) => !fitsAsJson(type.element, item)) === -1;
    default:
      return (
        isRecord(value) && hasMembers(value, type.members, type.kind === 'variant' ? 1 : type.members.size)
      );
  }
}

function hasMembers(
  value: Record<string, unknown>,
  members: ReadonlyMap<string, ChannelType>,
  count: number,
): boolean {
  const names = Object.keys(value);
  return (
    names.length === count &&
    names.every((name) => {
      const member = members.get(name);
      return member !== undefined && fitsAsJson(member, value[name]);
    })
  );
}

/** JSON would turn bytes, a Map or a Promise into something else without a word. */
function isRecord(value: unknown): value is Record<string, unknown> {
  return isObject(value) && Object.prototype.toString.call(value) === '[object Object]';
}
