import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/errors.js';
import { FENCED, PAGES, textOf } from '../support/docs.js';
import { ROOT } from '../support/index.js';

const proseOf = (page) => textOf(page).replace(FENCED, '');

/** The links of a page within this repository. */
function linksOf(page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    page,
    file: path ? posix.join(posix.dirname(page), path) : page,
    anchor,
  }));
}

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

test('the page of reasons lists exactly those that exist', () => {
  const firstCells = [...textOf('docs/reasons.md').matchAll(/^\| (`.*?) \|/gm)].map((match) => match[1]);
  const listed = firstCells.flatMap((cell) => cell.replaceAll('`', '').split(', '));
  expect(listed.toSorted()).toEqual(REASONS.toSorted());
});

test('every link leads to a file, and to a heading in it', () => {
  const links = PAGES.flatMap(linksOf);
  expect(links.filter(({ file }) => !existsSync(join(ROOT, file)))).toEqual([]);
  const toHeadings = links.filter(({ anchor }) => anchor !== undefined);
  expect(toHeadings.length).toBeGreaterThan(PAGES.length);
  expect(toHeadings.filter(({ file, anchor }) => !anchorsOf(file).includes(anchor))).toEqual([]);
});

test('the README leads to every page', () => {
  const linked = linksOf('README.md').map(({ file }) => file);
  const topics = PAGES.filter((page) => /^docs\/(?!examples\/)/.test(page));
  expect(topics.filter((page) => !linked.includes(page))).toEqual([]);
});

test('each requirement on the conformance page cites a test, and each cited test exists', () => {
  const page = textOf('docs/conformance.md');
  const [, map] = page.split(/^## /m);
  const requirements = map.match(/^\| (?!Section ).*/gm);
  expect(requirements.filter((row) => !row.endsWith('” |'))).toEqual([]);

  const cited = [...page.matchAll(/\]\(\.\.\/(test\/[^)]+)\)((?:;? “[^”]+”)+)/g)].flatMap(
    ([, file, titles]) => [...titles.matchAll(/“([^”]+)”/g)].map(([, title]) => ({ file, title })),
  );
  expect(cited).toHaveLength(page.match(/“/g).length);
  // A title follows `test(`, or the `)(` that ends a table of cases.
  const titlesIn = (file) =>
    [...textOf(file).matchAll(/(?:\btest|\))\(\s*(['"])(.*?)\1,/g)].map(([, , title]) => title);
  expect(cited.filter(({ file, title }) => !titlesIn(file).includes(title))).toEqual([]);
});
