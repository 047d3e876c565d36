import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { withDefaultLimits } from '../../src/limits.js';
import { checkMetadata } from '../../src/metadata/check.js';
import { findWorkflows, loadWorkflow } from '../../src/metadata/load.js';
import {
  changed,
  expectRefused,
  folderOf,
  line,
  load,
  named,
  PIPELINE,
  PIPELINE_ROUTES,
  refusal,
  routes,
} from './files.js';

const { 'one/aim.json': TRIM, ...WITHOUT_TRIM } = PIPELINE;
const CUT_SHORT = JSON.stringify(TRIM).slice(0, -9);
const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, content]) => [`${folder}/${name}`, content]));

test('the bundled examples load without a warning', () => {
  const workflows = findWorkflows(fileURLToPath(new URL('../../docs/examples', import.meta.url)));
  expect(workflows).not.toEqual([]);
  expect(workflows.flatMap(({ warnings }) => warnings)).toEqual([]);
});

test('other files, dot folders and node_modules are ignored', () => {
  const folder = folderOf({
    ...PIPELINE,
    'package.json': { name: 'Trim' },
    'tsconfig.json': '{ // a comment\n}',
    '.git/aim.json': TRIM,
    'node_modules/aim.json': TRIM,
  });
  expect(loadWorkflow(folder)).toMatchObject({ name: 'Top', warnings: [] });
});

test.each([
  ['a byte-order mark and CRLF', (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`],
  ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
])('a file with %s is read', (_, encode) => {
  const workflow = load({ ...PIPELINE, 'one/aim.json': encode(JSON.stringify(TRIM, null, 2)) });
  expect(routes(workflow)).toEqual(PIPELINE_ROUTES);
});

test.each([
  [
    'is missing',
    (top) => Object.assign(top.SubAIMs[0].Identifier.Specification, { Name: 'Trimm' }),
    /Sub-AIM "A": no file .* describes "Trimm"; did you mean "Trim"/,
  ],
  [
    'has another version',
    (top) => Object.assign(top.SubAIMs[0].Identifier.Specification, { Version: '2.0' }),
    /has the version "1.0", not "2.0"/,
  ],
  [
    'is cut short',
    (_, files) => Object.assign(files, { 'one/aim.json': CUT_SHORT }),
    /it may be .*one.aim\.json: the JSON is cut short/,
  ],
  [
    'has two files',
    (_, files) => Object.assign(files, { 'copy/aim.json': TRIM }),
    /several files describe "Trim"/,
  ],
])('refuses a Sub-AIM that %s', (_, change, message) => expectRefused(PIPELINE, change, message));

test('of two files for a Sub-AIM the nearer is taken, with a warning', () => {
  const { modules, warnings } = load({ ...PIPELINE, 'old/copy/aim.json': TRIM });
  expect(modules[0].file).toMatch(/one.aim\.json$/);
  expect(warnings).toEqual([expect.stringMatching(/is taken over .*copy/)]);
});

test('a link out of the folder is not followed', () => {
  const folder = folderOf(WITHOUT_TRIM);
  symlinkSync(folderOf({ 'aim.json': TRIM }), join(folder, 'one'));
  expect(() => loadWorkflow(folder)).toThrow(refusal(/one: it is a link/));
});

test('the search is bounded', () => {
  const clutter = Object.fromEntries(Array.from({ length: 4096 }, (_, n) => [`data/${n}.json`, '{}']));
  expectRefused(
    PIPELINE,
    (_, files) => Object.assign(files, clutter),
    /limit of 4096 JSON files/,
    'LimitExceeded',
  );
});

test('a file that cannot be read keeps its own reason', () => {
  expect(() => load({})).toThrow(refusal(/top\.json: there is no such file/, 'UnreadableFile'));
  expect(() => load({ 'top.json': CUT_SHORT })).toThrow(refusal(/top\.json: .*cut short/, 'MalformedJSON'));
  expect(() => load({ 'top.json': [] })).toThrow(refusal(/top\.json: it is not AIM Metadata/));
  expect(() => load(PIPELINE, withDefaultLimits({ objectBytes: 99 }))).toThrow(
    refusal(/99 bytes/, 'LimitExceeded'),
  );
});

test('a folder must hold exactly one workflow', () => {
  expect(loadWorkflow(folderOf({ 'aim.json': TRIM })).name).toBe('Trim');
  expect(() => loadWorkflow(folderOf({}))).toThrow(refusal(/holds no AIM Metadata/));
  const two = folderOf({ ...under('a', PIPELINE), ...under('b', PIPELINE) });
  expect(() => loadWorkflow(two)).toThrow(refusal(/several workflows/));
  const brokenTop = folderOf({ 'top.json': CUT_SHORT, 'aim.json': TRIM });
  expect(() => loadWorkflow(brokenTop)).toThrow(refusal(/top\.json/, 'MalformedJSON'));
});

test('findWorkflows gives the outermost composites, each with its own AIMs', () => {
  const outer = named('Outer', { In: 'string' }, { Out: 'uint8[]' }, { T: 'Top' }, [
    '.In > T.In',
    'T.Out > .Out',
  ]);
  const files = { ...under('a', PIPELINE), ...under('b/inner', PIPELINE), 'b/outer.json': outer };
  const folder = folderOf(files);
  expect(
    findWorkflows(folder).map(({ name, modules, warnings }) => [name, modules[0].file, warnings]),
  ).toEqual([
    ['Top', join(folder, 'a/one/aim.json'), []],
    ['Outer', join(folder, 'b/inner/one/aim.json'), []],
  ]);
  outer.Topology.push(line('T.Out > .Nowhere'));
  expect(() => findWorkflows(folderOf(files))).toThrow(refusal(/outer\.json: Topology line 2/));
});

test("a workflow whose own AIM is broken does not take its neighbour's", () => {
  const folder = folderOf({ ...under('a', PIPELINE), ...under('b', PIPELINE), 'b/one/aim.json': CUT_SHORT });
  expect(checkMetadata([folder]).workflows.map(({ errors }) => errors)).toEqual([
    [],
    [expect.stringMatching(/could not be read: .*cut short/)],
  ]);
});

test('checkMetadata reports every defect of every path', () => {
  const files = changed(PIPELINE, (top) =>
    top.Topology.push(line('.Out > B.Bytes'), line('A.Text > C.Text')),
  );
  const folder = folderOf({
    ...files,
    'spare.json': named('Spare', {}, {}),
    'cut.json': CUT_SHORT,
    'notes.json': '…',
  });
  expect(checkMetadata([folder, join(folder, 'absent')])).toMatchObject({
    workflows: [
      {
        name: 'Top',
        file: join(folder, 'top.json'),
        subAims: 2,
        channels: 5,
        errors: [
          /line 3: the boundary has no input/,
          /line 3: "B" has no input/,
          /line 3: its ends look swapped/,
          /line 4: "C"/,
        ].map((pattern) => expect.stringMatching(pattern)),
      },
    ],
    aims: [{ name: 'Spare', errors: [] }],
    unreadable: [
      { file: join(folder, 'cut.json'), code: 'MalformedJSON' },
      { file: join(folder, 'absent'), code: 'UnreadableFile' },
    ],
    skipped: [{ file: join(folder, 'notes.json') }],
  });
});

test('a file that is empty or cut short, and may be the real workflow, is named', () => {
  expect(() => loadWorkflow(folderOf({ ...PIPELINE, 'top.json': '' }))).toThrow(
    refusal('several workflows.*top.json: the text is empty'),
  );
  const warnings = (more) => loadWorkflow(folderOf({ ...PIPELINE, ...more })).warnings;
  expect(warnings({ 'outer.json': '{"Ident' })).toEqual([
    expect.stringMatching(/outer.json: .* passed over, and "Top" is taken/),
  ]);
  expect(warnings({ 'one/data.json': '', 'tsconfig.json': '{ /* settings */ }' })).toEqual([]);
});

test('Documentation is read, without its placeholders', () => {
  const entries = [
    { Type: 'Manual', URI: 'https://example.org/top' },
    { Type: 'Video', URI: '/* later */' },
  ];
  const documented = changed(PIPELINE, (top) => (top.Documentation = entries));
  expect(loadWorkflow(folderOf(documented)).documentation).toEqual([
    { type: 'Manual', uri: 'https://example.org/top' },
  ]);
  expectRefused(PIPELINE, (top) => (top.Documentation = [{ URL: 'x' }]), 'Documentation.*"URL"');
});
