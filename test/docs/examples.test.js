import { expect, test } from 'vitest';
import { blocksOf, PAGES, textOf } from '../support/docs.js';
import { EXAMPLES } from './examples.js';
import { examplesOf, walk } from './runner.js';

const examples = (page) => examplesOf(page, EXAMPLES[page]?.notes);
const walked = PAGES.filter((page) => examples(page).some(({ runBy, notRun }) => !runBy && !notRun));

test.each(walked)('the examples of %s work as printed', (page) => walk(page, EXAMPLES[page]));

test('no example hides under the name of another language', () => {
  const others = PAGES.flatMap((page) => blocksOf(page).map(({ language }) => ({ page, language }))).filter(
    ({ language }) => !['js', 'sh', 'json', 'json5', 'ini', 'text'].includes(language),
  );
  expect(others).toEqual([]);
});

test('each note is about exactly one example', () => {
  for (const [page, { notes = {} }] of Object.entries(EXAMPLES))
    for (const words of Object.keys(notes))
      expect(
        examples(page).filter(({ code }) => code.includes(words)),
        `${page}: ${words}`,
      ).toHaveLength(1);
});

test('a test that is said to run an example reads its page', () => {
  for (const page of PAGES)
    for (const { runBy } of examples(page).filter(({ runBy }) => runBy))
      expect(textOf(runBy), runBy).toContain(`'${page}'`);
});
