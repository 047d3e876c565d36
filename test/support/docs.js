import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './index.js';

/** The fenced blocks of one language in a page of the manual. */
export function codeBlocks(page, language) {
  const text = readFileSync(join(ROOT, page), 'utf8');
  return [...text.matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2]);
}
