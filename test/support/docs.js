import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './index.js';

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name.replaceAll('\\', '/')}`),
].filter((name) => name.endsWith('.md'));

export const FENCED = /^```(\w*)\n(.*?)^```$/gms;
export const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');

/** The fenced blocks of a page of the manual, in their order. */
export function blocksOf(page) {
  return [...textOf(page).matchAll(FENCED)].map(([, language, code]) => ({ language, code }));
}

/** The code of those in one language. */
export function codeBlocks(page, language) {
  return blocksOf(page).flatMap((block) => (block.language === language ? block.code : []));
}
