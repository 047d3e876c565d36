import type { Severity } from './mtf/control.js';

/** A heuristic. It misses what is disguised, and may take an example for the real thing. */
export interface Pattern {
  /** A noun phrase for what it finds. */
  readonly what: string;
  readonly severity: Severity;
  /** Has no capturing group. Every repetition is bounded, so that a scan is linear. */
  readonly pattern: RegExp;
}

/** No pattern needs more characters than this. */
export const LONGEST_MATCH = 1024;

/** A list of patterns, searched for in one pass. */
export class Patterns {
  readonly #list: readonly Pattern[];
  readonly #any: RegExp;
  readonly #harmless: RegExp | undefined;

  /** A match in which `harmless` is found does not count. */
  constructor(list: readonly Pattern[], harmless?: RegExp) {
    this.#list = list;
    this.#any = new RegExp(list.map(({ pattern }) => `(${pattern.source})`).join('|'), 'g');
    this.#harmless = harmless;
  }

  /** Says what was found and where, but never gives the text. */
  *find(text: string): Iterable<{ found: Pattern; at: number }> {
    for (const match of text.matchAll(this.#any)) {
      const found = this.#list.find((_, index) => match[index + 1] !== undefined);
      if (found && !this.#harmless?.test(match[0])) yield { found, at: match.index };
    }
  }

  /** Each pattern that the text holds, once. */
  foundIn(text: string): Pattern[] {
    const all = new Set<Pattern>();
    for (const { found } of this.find(text)) all.add(found);
    return [...all];
  }

  redact(text: string): string {
    return text.replace(this.#any, '[redacted]');
  }
}
