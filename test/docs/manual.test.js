import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/errors.js';
import { ROOT } from '../support/index.js';

const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => join('docs', name)),
].filter((name) => name.endsWith('.md'));
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

test('the page of reasons lists exactly those that exist', () => {
  const firstCells = [...read('docs/reasons.md').matchAll(/^\| (`.*?) \|/gm)].map((match) => match[1]);
  const listed = firstCells.flatMap((cell) => cell.replaceAll('`', '').split(', '));
  expect(listed.toSorted()).toEqual(REASONS.toSorted());
});

test('every link leads somewhere', () => {
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]+)/g)].map((match) => join(dirname(page), match[1])),
  );
  expect(links.length).toBeGreaterThan(pages.length);
  expect(links.filter((link) => !existsSync(join(ROOT, link)))).toEqual([]);
});
