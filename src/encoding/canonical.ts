import { utf8 } from './bytes.js';

/** Member names from the top of an object down to one of its members. */
export type Path = readonly string[];

/**
 * The PTF-JSON-CANON-V1 text of a value. Members that are `undefined` are left out.
 * @throws TypeError for what JSON cannot hold, such as NaN, a Date or a lone surrogate.
 */
export function canonicalize(value: unknown): string {
  return write(value, NOTHING);
}

/** The canonical bytes of a value as it would be without the members at these paths. */
export function canonicalBytes(value: unknown, ...omitted: Path[]): Uint8Array {
  return utf8(write(value, omitted));
}

const NOTHING: readonly Path[] = [];
const FEW_NAMES = 16;
const BATCH = 256;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that JSON escapes
const NEEDS_CARE = /["\\\u0000-\u001f\ud800-\udfff]/;

function write(value: unknown, omitted: readonly Path[]): string {
  switch (typeof value) {
    case 'string':
      return writeString(value);
    case 'number':
      return writeNumber(value);
    case 'bigint':
      return BigInt.asIntN(64, value) === value ? String(value) : writeNumber(Number(value));
    case 'boolean':
      return String(value);
    case 'object':
      if (value === null) return 'null';
      if (Array.isArray(value)) return `[${writeItems(value)}]`;
      return writeObject(value as Record<string, unknown>, omitted);
    default:
      throw new TypeError(`JSON cannot hold a value of type ${typeof value}`);
  }
}

/** In batches: until it is joined, each text is a tree of small strings that the collector has to copy. */
function writeItems(items: readonly unknown[]): string {
  const batches = [];
  for (let at = 0; at < items.length; at += BATCH)
    batches.push(Array.from(items.slice(at, at + BATCH), canonicalize).join(','));
  return batches.join(',');
}

function writeObject(object: Record<string, unknown>, omitted: readonly Path[]): string {
  const prototype: unknown = Object.getPrototypeOf(object);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) {
    throw new TypeError('JSON can hold plain objects only, not instances of a class');
  }
  let members = '';
  for (const name of sortedNames(object)) {
    const value = object[name];
    const below = omitted.length === 0 ? NOTHING : pathsBelow(name, omitted);
    if (value === undefined || below === undefined) continue;
    members += `${members === '' ? '' : ','}${writeString(name)}:${write(value, below)}`;
  }
  return `{${members}}`;
}

/** What is left out within the member of this name; undefined if that is the whole member. */
function pathsBelow(name: string, omitted: readonly Path[]): readonly Path[] | undefined {
  let below = NOTHING;
  for (const path of omitted) {
    if (path[0] !== name) continue;
    if (path.length === 1) return undefined;
    below = [...below, path.slice(1)];
  }
  return below;
}

/** For the few names of most objects, insertion takes a fraction of the time of `sort`. */
function sortedNames(object: object): string[] {
  const names = Object.keys(object);
  if (names.length > FEW_NAMES) return names.sort(byCodePoint);
  for (let next = 1; next < names.length; next++) {
    const name = names[next] as string;
    let at = next;
    for (; at > 0 && byCodePoint(names[at - 1] as string, name) > 0; at--)
      names[at] = names[at - 1] as string;
    names[at] = name;
  }
  return names;
}

function writeString(text: string): string {
  if (!NEEDS_CARE.test(text)) return `"${text}"`;
  if (!text.isWellFormed()) throw new TypeError('JSON cannot hold a string with a lone surrogate');
  return JSON.stringify(text);
}

function writeNumber(value: number): string {
  if (!Number.isFinite(value)) throw new TypeError(`JSON cannot hold ${value}`);
  if (Object.is(value, -0)) return '-0';
  if (Number.isSafeInteger(value)) return String(value);
  const magnitude = Math.abs(value);
  if (magnitude >= 1e21 || magnitude < 1e-4) return value.toExponential().replace('e+', 'e');
  // Above 2^53 the form has the double's exact digits, where JavaScript would pad with zeros.
  return Number.isInteger(value) ? String(BigInt(value)) : String(value);
}

/** JavaScript compares UTF-16 units, which puts U+1F600 before U+FFFF. The canonical form does not. */
export function byCodePoint(left: string, right: string): number {
  let at = 0;
  while (at < left.length && left.charCodeAt(at) === right.charCodeAt(at)) at++;
  return (left.codePointAt(at) ?? -1) - (right.codePointAt(at) ?? -1);
}
