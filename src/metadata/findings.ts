import { didYouMean } from '../encoding/spelling.js';
import { asRefusal, TrustError } from '../errors.js';

export type Warn = (message: string) => void;

/** Collects what is wrong, so that one pass names every defect. Each message starts with its place. */
export class Findings {
  readonly #place: string;
  readonly errors: Set<string>;
  readonly warnings: Set<string>;

  constructor(place = '', errors = new Set<string>(), warnings = new Set<string>()) {
    this.#place = place;
    this.errors = errors;
    this.warnings = warnings;
  }

  /** The same collection, for messages about a part of this place. */
  at(place: string): Findings {
    return new Findings(`${this.#place}${place}: `, this.errors, this.warnings);
  }

  readonly fail = (message: string): void => void this.errors.add(this.#place + message);
  readonly warn: Warn = (message) => void this.warnings.add(this.#place + message);

  /** Runs `work`, and records its refusal as an error. */
  readonly attempt = <T>(work: () => T): T | undefined => {
    try {
      return work();
    } catch (error) {
      this.fail(asRefusal(error).message);
      return undefined;
    }
  };
}

export function refuse(message: string): never {
  throw new TrustError('MalformedMetadata', message);
}

const LONGEST_LIST = 8;

/** Items for a message, however many there are. */
export function listed(items: readonly string[], separator = ', '): string {
  const more = items.length > LONGEST_LIST ? [`and ${items.length - LONGEST_LIST} more`] : [];
  return [...items.slice(0, LONGEST_LIST), ...more].join(separator);
}

const LONGEST_HINTED = 40;
const MOST_HINT_CANDIDATES = 64;

/** A likely spelling, at a bounded cost: one file can hold thousands of mistakes. */
export function spellingHint(word: string, candidates: Iterable<string>): string {
  if (word.length > LONGEST_HINTED) return '';
  const first: string[] = [];
  for (const candidate of candidates) if (first.push(candidate) === MOST_HINT_CANDIDATES) break;
  return didYouMean(word, first);
}

/** The first value that occurs a second time. */
export function repeated(values: Iterable<string>): string | undefined {
  const seen = new Set<string>();
  for (const value of values) {
    if (seen.has(value)) return value;
    seen.add(value);
  }
  return undefined;
}
