import { quote, TrustError } from '../errors.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import { utf8Length } from './bytes.js';
import { decodeText } from './text.js';

/** A `bigint` is an integer literal within int64 that a double would round. */
export type Json = null | boolean | number | bigint | string | Json[] | JsonObject;
interface JsonObject {
  [name: string]: Json;
}

interface JsonOptions {
  readonly maxBytes?: number;
  readonly maxDepth?: number;
  /** @internal Hears of a repeated name in place of the refusal; the last value stands. Never for signed data. */
  readonly onDuplicate?: (name: string, position: string) => void;
}

/**
 * Reads JSON strictly: duplicate names, lone surrogates and numbers beyond a double are refused.
 * Bytes may be UTF-8 or UTF-16, with or without a byte-order mark.
 */
export function parseJson(input: string | Uint8Array, options: JsonOptions = {}): Json {
  const isText = typeof input === 'string';
  checkSize(
    'the JSON text',
    isText ? utf8Length(input) : input.length,
    options.maxBytes ?? DEFAULT_LIMITS.objectBytes,
  );
  const text = isText ? input.replace(/^\uFEFF/, '') : decodeText(input);
  if (!text.isWellFormed()) throw new TrustError('MalformedText', 'the text holds a lone surrogate');
  return readPlain(text, options.maxDepth ?? DEFAULT_LIMITS.depth) ?? new Reader(text, options).document();
}

/** `JSON.parse` cannot stop at the limit on depth, so it gets no text that could keep it long. */
const LONGEST_PLAIN = 64 * 1024;

/**
 * The engine's parser, for a text that it must read just as the `Reader` does. Undefined for any other.
 * Without escapes, each string has two quotes; so a repeated name shows as a string that the value lacks.
 */
function readPlain(text: string, maxDepth: number): Json | undefined {
  if (text.length > LONGEST_PLAIN || text.includes('\\')) return undefined;
  let quotes = 0;
  for (let at = text.indexOf('"'); at !== -1; at = text.indexOf('"', at + 1)) quotes++;
  try {
    const value: Json = JSON.parse(text);
    return countStrings(value, maxDepth) * 2 === quotes ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Names count too. NaN if the value nests too deep, or has a number that the `Reader` may read otherwise. */
function countStrings(value: Json, depthLeft: number): number {
  if (typeof value === 'string') return 1;
  if (typeof value === 'number')
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER && !Object.is(value, -0) ? 0 : Number.NaN;
  if (typeof value !== 'object' || value === null) return 0;
  if (depthLeft < 1) return Number.NaN;
  const members = Array.isArray(value) ? value : Object.values(value);
  let count = Array.isArray(value) ? 0 : members.length;
  for (const member of members) count += countStrings(member, depthLeft - 1);
  return count;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const NUMBER = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids exactly these inside a string
const PLAIN_RUN = /[^"\\\u0000-\u001f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[0-9A-Fa-f]{4})/y;
const LONGEST_INT64 = '-9223372036854775808'.length;

class Reader {
  readonly #text: string;
  readonly #options: JsonOptions;
  readonly #counted = { at: 0, line: 1, lineStart: 0 };
  #at = 0;

  constructor(text: string, options: JsonOptions) {
    this.#text = text;
    this.#options = options;
  }

  document(): Json {
    const value = this.#value(0);
    if (this.#peek() !== undefined) this.#expected('the end of the text');
    return value;
  }

  #value(depth: number): Json {
    switch (this.#peek()) {
      case '"':
        return this.#string();
      case '{':
        return this.#object(depth + 1);
      case '[':
        return this.#array(depth + 1);
      case 't':
        return this.#word('true', true);
      case 'f':
        return this.#word('false', false);
      case 'n':
        return this.#word('null', null);
      default:
        return this.#number();
    }
  }

  #object(depth: number): JsonObject {
    const object: JsonObject = {};
    this.#open(depth);
    if (this.#take('}')) return object;
    do {
      if (this.#peek() !== '"') this.#expected('a member name in double quotes');
      const start = this.#at;
      const name = this.#string();
      if (Object.hasOwn(object, name)) this.#duplicate(name, start);
      if (!this.#take(':')) this.#expected('":"');
      const value = this.#value(depth);
      // Assigning to this one name would replace the prototype instead of adding a member.
      if (name === '__proto__') {
        Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
      } else object[name] = value;
    } while (this.#take(','));
    if (!this.#take('}')) this.#expected('"," or "}"');
    return object;
  }

  #array(depth: number): Json[] {
    const array: Json[] = [];
    this.#open(depth);
    if (this.#take(']')) return array;
    do array.push(this.#value(depth));
    while (this.#take(','));
    if (!this.#take(']')) this.#expected('"," or "]"');
    return array;
  }

  #string(): string {
    const start = this.#at++;
    let escaped = false;
    for (this.#skip(PLAIN_RUN); this.#text[this.#at] !== '"'; this.#skip(PLAIN_RUN)) {
      if (!this.#skip(ESCAPE)) this.#expected('a closing quote, or a valid escape');
      escaped = true;
    }
    this.#at++;
    if (!escaped) return this.#text.slice(start + 1, this.#at - 1);
    const value: string = JSON.parse(this.#text.slice(start, this.#at));
    if (!value.isWellFormed()) this.#refuse('a string holds a lone surrogate', start);
    return value;
  }

  #number(): number | bigint {
    NUMBER.lastIndex = this.#at;
    const [literal, fraction, exponent] = NUMBER.exec(this.#text) ?? this.#expected('a value');
    const value = Number(literal);
    if (!Number.isFinite(value)) this.#refuse('a number is too large for a double', this.#at);
    this.#at += literal.length;
    if (fraction || exponent) return value;
    // The integer literal -0 is the integer zero, whereas -0.0 keeps its sign.
    if (Number.isSafeInteger(value)) return value + 0;
    if (literal.length > LONGEST_INT64) return value;
    const exact = BigInt(literal);
    return BigInt.asIntN(64, exact) === exact ? exact : value;
  }

  #word<T>(word: string, value: T): T {
    if (!this.#text.startsWith(word, this.#at)) this.#expected('a value');
    this.#at += word.length;
    return value;
  }

  #open(depth: number): void {
    const limit = this.#options.maxDepth ?? DEFAULT_LIMITS.depth;
    if (depth > limit)
      throw new TrustError('LimitExceeded', `the JSON nests deeper than the limit of ${limit}`);
    this.#at++;
  }

  /** The next character that is not white space. */
  #peek(): string | undefined {
    let next = this.#text[this.#at];
    while (next === ' ' || next === '\n' || next === '\r' || next === '\t') next = this.#text[++this.#at];
    return next;
  }

  #take(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#at++;
    return true;
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }

  #duplicate(name: string, at: number): void {
    if (!this.#options.onDuplicate) {
      throw new TrustError(
        'DuplicateMember',
        `the member ${quote(name)} appears twice, again at ${this.#position(at)}`,
      );
    }
    this.#options.onDuplicate(name, this.#position(at));
  }

  #expected(what: string): never {
    if (this.#text === '') throw new TrustError('MalformedJSON', 'the text is empty; JSON is due');
    const cutShort = this.#at >= this.#text.length;
    this.#refuse(
      `${cutShort ? 'the JSON is cut short' : 'the text is not JSON'}: expected ${what}`,
      this.#at,
      this.#likelySlip(),
    );
  }

  /** What people bring along from other formats. It repeats nothing of the text, which may be a key. */
  #likelySlip(): string {
    const next = this.#text.slice(this.#at, this.#at + 9);
    if (/^(?:\/[/*]|#)/.test(next)) return '; JSON has no comments';
    if (next.startsWith('```')) return '; remove the Markdown fence';
    if (/^(?:NaN|-?Infinity)/.test(next)) return '; JSON has no NaN or Infinity';
    const isAfterComma = /^[\]}]/.test(next) && this.#text.slice(0, this.#at).trimEnd().endsWith(',');
    return isAfterComma ? '; remove the comma before it' : '';
  }

  #refuse(problem: string, at: number, cure = ''): never {
    throw new TrustError('MalformedJSON', `${problem} at ${this.#position(at)}${cure}`);
  }

  /** It counts on from the last place, since a text may repeat a member a million times. */
  #position(at: number): string {
    const counted = this.#counted;
    for (; counted.at < at; counted.at++) {
      if (this.#text[counted.at] !== '\n') continue;
      counted.line++;
      counted.lineStart = counted.at + 1;
    }
    return `line ${counted.line}, column ${at - counted.lineStart + 1}`;
  }
}
