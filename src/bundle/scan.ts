import type { Sink } from '../store/sink.js';
import { LONGEST_MATCH, type Pattern, type Patterns } from './patterns.js';

/** Where a pattern was first found in a file. */
export interface Hit {
  readonly found: Pattern;
  readonly line: number;
}

const WINDOW = 256 * 1024;

/** Searches a file of any size in windows that overlap. `hits` gets at most one for each pattern. */
export function scan(patterns: Patterns, hits: Hit[]): Sink {
  let text = '';
  let firstLine = 1;
  let isUtf16: boolean | undefined;
  const search = (end: number): void => {
    for (const { found, at } of patterns.find(text))
      if (at < end && !hits.some((hit) => hit.found === found))
        hits.push({ found, line: firstLine + countLines(text, at) });
  };
  return {
    write(bytes) {
      const more = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
      isUtf16 ??= /^(?:\xff\xfe|\xfe\xff)/.test(more);
      // The patterns are ASCII, so dropping the zeros is all that UTF-16 needs.
      text += isUtf16 ? more.replaceAll('\0', '') : more;
      if (text.length < WINDOW) return;
      const end = text.length - LONGEST_MATCH;
      search(end);
      firstLine += countLines(text, end);
      text = text.slice(end);
    },
    end: () => search(text.length),
  };
}

function countLines(text: string, end: number): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at !== -1 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
