// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a manifest's variables are written so
import { homedir } from 'node:os';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { readManifest } from '../../src/bundle/manifest.js';
import { satisfies } from '../../src/bundle/run/ranges.js';
import { readLines, readMessage } from '../../src/bundle/run/rpc.js';
import { fillLaunch, givenValues, valuesOf } from '../../src/bundle/run/settings.js';
import { Findings } from '../../src/metadata/findings.js';
import { manifestOf } from '../support/bundles.js';

const option = (type, more) => ({ type, title: 'Title', description: 'Description', ...more });
const refusal = (code, words) => expect.objectContaining({ code, message: expect.stringContaining(words) });
const { userConfig } = readManifest(
  manifestOf({
    user_config: {
      key: option('string', { sensitive: true }),
      folders: option('directory', { multiple: true }),
      tags: option('string', { multiple: true }),
      count: option('number', { min: 1, max: 9, default: 3, required: true }),
      loud: option('boolean', { default: false }),
      home: option('directory', { default: '${HOME}${/}notes' }),
    },
  }),
  new Findings(),
);

function fill(terms, args, env = {}) {
  const values = valuesOf(userConfig, givenValues(terms, userConfig), '/b');
  const launch = fillLaunch(
    { command: '', args, env: new Map(Object.entries(env)) },
    userConfig,
    values,
    '/b',
  );
  return [launch.args, Object.fromEntries(launch.env)];
}

test.each([{}, { secrets: { key: '' }, settings: { folders: [''] } }])(
  'a blank setting is empty or omitted, and never its placeholder: %j',
  (terms) => {
    const args = [
      '${user_config.key}',
      '${user_config.folders}',
      '-k=${user_config.key}',
      '${user_config.no}',
    ];
    const env = { A: '${user_config.key}', B: 'x${user_config.key}', C: '' };
    expect(fill(terms, args, env)).toEqual([['', '-k=', ''], { B: 'x', C: '' }]);
  },
);

test('a secret arrives unchanged, whatever it looks like', () => {
  const key = "$$ $& $1 ${HOME} ${user_config.count} '";
  expect(fill({ secrets: { key } }, ['=${user_config.key}'], { K: '${user_config.key}' })).toEqual([
    [`=${key}`],
    { K: key },
  ]);
});

test('lists, defaults and folders are filled in', () => {
  const settings = { folders: ['/a', '/b c'], tags: ['x', 'y'], loud: 'TRUE' };
  const names = ['folders', 'count', 'loud', 'home'].map((key) => `\${user_config.${key}}`);
  const args = [
    ...names,
    '=${user_config.folders}',
    '=${user_config.tags}',
    '${__dirname}${pathSeparator}x',
    '${DOWNLOADS}',
    '${other}',
  ];
  expect(fill({ settings }, args)[0]).toEqual([
    '/a',
    '/b c',
    '3',
    'true',
    `${homedir()}/notes`,
    '=/a:/b c',
    '=x,y',
    '/b/x',
    `${homedir()}/Downloads`,
    '${other}',
  ]);
});

test.each([
  [{ cuont: 1 }, 'did you mean'],
  [{ key: 'x' }, 'is sensitive'],
  [{ count: 10 }, 'at most 9'],
  [{ count: '0' }, 'at least 1'],
  [{ count: 'many' }, 'is a number'],
  [{ count: ['1', '2'] }, 'takes one value'],
  [{ loud: 'yes' }, 'true or false'],
])('the settings %j are refused', (settings, words) => {
  expect(() => fill({ settings }, [])).toThrow(refusal('InvalidSetting', words));
});

test.each([
  [
    '20.20.2',
    ['>=16.0.0', '>=v20.18.1', '^20.1', '~20.20.1', '20.x', '*', '', '18 || 20', '18 - 20', '>= 20 <21'],
    true,
  ],
  ['20.20.2', ['>=22.0.0', '^18', '^0.x', '^0.0.0', '~20.19', '>20', '21.x.x', '<20.20.2'], false],
  ['3.11.2', ['>=3.8,<4.0', '>=3.8.0 <4', '~=3.10', '==3.11.*', '>=3.9, !=3.10.*'], true],
  ['3.11.2', ['>=3.12', '~=3.10.1', '!=3.11.*', '<3.9'], false],
  ['3.11.2', ['latest', '>=', '3 or 4'], undefined],
])('version %s against %j gives %s', (version, ranges, verdict) => {
  expect(ranges.map((range) => satisfies(version, range))).toEqual(ranges.map(() => verdict));
});

test('lines are joined across chunks, and bounded before they end', async () => {
  const read = async (chunks, most) => {
    const lines = [];
    for await (const line of readLines(Readable.from(chunks), most)) lines.push(line);
    return lines;
  };
  const bytes = Buffer.from('aé\n\nbcd');
  expect(await read([bytes.subarray(0, 2), bytes.subarray(2)], 3)).toEqual(['aé', '', 'bcd']);
  await expect(read([bytes], 2)).rejects.toEqual(refusal('LimitExceeded', 'a line'));
});

test('what two readers could take differently is rewritten or dropped', () => {
  const read = (members) => readMessage(`{"jsonrpc":"2.0",${members}}`)?.text.slice(17, -1);
  expect(read('"id":1,\r"result":9007199254740993')).toBe('"id":1, "result":9007199254740993');
  expect(read('"method":"a","method":"b"')).toBe('"method":"b"');
  for (const members of [
    '"id":1,"method":"a","result":{}',
    '"id":[1],"result":{}',
    '"result":{}',
    '"method":1',
  ])
    expect(read(members)).toBeUndefined();
  expect(readMessage('[{"jsonrpc":"2.0","method":"a"}]')).toBeUndefined();
});
