import { backend } from './native.js';
import { Writer } from './writer.js';

/** Member names from the top of an object down to one of its members. */
export type Path = readonly string[];

/**
 * The PTF-JSON-CANON-V1 text of a value. Members that are `undefined` are left out.
 * @throws TypeError for what JSON cannot hold, such as NaN, a Date or a lone surrogate.
 */
export function canonicalize(value: unknown): string {
  return written(value, NOTHING, (bytes) => backend.toText(bytes, 'utf8'));
}

/** The canonical bytes of a value as it would be without the members at these paths. */
export function canonicalBytes(value: unknown, ...omitted: Path[]): Uint8Array {
  return written(value, omitted, backend.copy);
}

const NOTHING: readonly Path[] = [];
const FEW_NAMES = 16;
/** Taken while it is in use, since a getter of the value could ask for another canonical form. */
let idle: Writer | undefined;

function written<T>(value: unknown, omitted: readonly Path[], copy: (bytes: Uint8Array) => T): T {
  const out = idle ?? new Writer();
  idle = undefined;
  write(out, value, omitted);
  const result = copy(out.bytes);
  out.clear();
  idle = out;
  return result;
}

function write(out: Writer, value: unknown, omitted: readonly Path[]): void {
  if (typeof value === 'string') writeString(out, value);
  else if (Array.isArray(value)) writeItems(out, value);
  else if (typeof value === 'object' && value !== null)
    writeObject(out, value as Record<string, unknown>, omitted);
  else out.text(literal(value));
}

function literal(value: unknown): string {
  if (typeof value === 'number') return writeNumber(value);
  if (typeof value === 'bigint')
    return BigInt.asIntN(64, value) === value ? String(value) : writeNumber(Number(value));
  if (typeof value === 'boolean' || value === null) return String(value);
  throw new TypeError(`JSON cannot hold a value of type ${typeof value}`);
}

function writeItems(out: Writer, items: readonly unknown[]): void {
  out.mark('[');
  for (let index = 0; index < items.length; index++) {
    if (index > 0) out.mark(',');
    write(out, items[index], NOTHING);
  }
  out.mark(']');
}

function writeObject(out: Writer, object: Record<string, unknown>, omitted: readonly Path[]): void {
  const prototype: unknown = Object.getPrototypeOf(object);
  if (prototype !== Object.prototype && prototype !== null && Object.getPrototypeOf(prototype) !== null) {
    throw new TypeError('JSON can hold plain objects only, not instances of a class');
  }
  let count = 0;
  out.mark('{');
  for (const name of sortedNames(object)) {
    const value = object[name];
    const below = omitted.length === 0 ? NOTHING : pathsBelow(name, omitted);
    if (value === undefined || below === undefined) continue;
    if (count++ > 0) out.mark(',');
    writeString(out, name);
    out.mark(':');
    write(out, value, below);
  }
  out.mark('}');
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

function writeString(out: Writer, text: string): void {
  if (out.tryQuoted(text)) return;
  if (!text.isWellFormed()) throw new TypeError('JSON cannot hold a string with a lone surrogate');
  out.text(JSON.stringify(text));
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
