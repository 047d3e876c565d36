import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Message, MessageParser } from '../../src/aim/index.js';
import { Controller } from '../../src/controller/index.js';
import { openStage } from '../aim/puppet.js';
import { ROOT } from '../support/index.js';

const page = readFileSync(join(ROOT, 'docs/basic-api.md'), 'utf8');
const rows = [...page.matchAll(/^\| `(MPAI_\w+)` \| (.*?) \|/gm)].map(([, name, here]) => ({
  name,
  paths: [...here.matchAll(/`(?:new )?(\w+[.(][\w.]*)[^`]*`/g)].map(([, path]) => path.replace(/\(.*/, '')),
}));

test('the table has the 50 functions, each with a method', () => {
  expect([rows.length, new Set(rows.map(({ name }) => name)).size]).toEqual([50, 50]);
  expect(rows.filter(({ paths }) => paths.length === 0)).toEqual([]);
});

test('every method in the table exists', async () => {
  const { start, store, controller } = await openStage();
  const { run, ask } = await start({ modules: { A: {} } });
  const roots = {
    store,
    controller,
    run,
    Controller,
    MessageParser,
    message: Message.of('string', ''),
    parser: new MessageParser('string'),
  };
  const missing = (within, paths) =>
    paths.filter((path) => path.split('.').reduce((at, name) => at?.[name], within) === undefined);
  const paths = [...rows.flatMap((row) => row.paths), 'api.absent', 'run.absent'];
  const inModule = (path) => path.startsWith('api.');
  expect(await ask('A', missing, paths.filter(inModule))).toEqual(['api.absent']);
  expect(
    missing(
      roots,
      paths.filter((path) => !inModule(path)),
    ),
  ).toEqual(['run.absent']);
});
