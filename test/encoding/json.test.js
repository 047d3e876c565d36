import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readFile } from '../../src/encoding/files.js';
import { parseJson } from '../../src/encoding/json.js';
import { tempFolder } from '../support/index.js';
import { outcome, seeded } from '../support/values.js';

// Counting the lines from the start for each of them would take minutes.
test('200,000 repeated members are each heard of with their place', () => {
  const places = [];
  const text = `{${'"a":1,"a":1,\n'.repeat(100_000)}"b":1}`;
  parseJson(text, { maxBytes: text.length, onDuplicate: (_, place) => places.push(place) });
  expect([places[0], places[1], places.at(-1)]).toEqual([
    'line 1, column 8',
    'line 2, column 1',
    'line 100000, column 7',
  ]);
});

test.each([
  ['', /^MalformedJSON: the text is empty/],
  ['{\n "a": [1,', /^MalformedJSON: the JSON is cut short.* line 2, column 10/],
  ['{"a":1,\n"\\u0061":2}', /^DuplicateMember: the member "a" .* line 2, column 1/],
  ['[{"__proto__":1,"__proto__":2}]', /^DuplicateMember/],
  ['"\\ud800"', /^MalformedJSON: .*lone surrogate/],
  ['"\ud800"', /^MalformedText: .*lone surrogate/],
  ['1e999', /^MalformedJSON: .*too large/],
  ...[
    '{"a":1,}',
    '[1,]',
    "{'a':1}",
    '{"a" 1}',
    '01',
    '+1',
    '1.',
    '.5',
    '-',
    'NaN',
    'tru',
    '1 1',
    '"\t"',
    '"\\x"',
    '"\\u12"',
    '/**/1',
    '\u00a01',
  ].map((text) => [text, /^MalformedJSON: .* at line 1/]),
])('refuses %j', (text, refusal) => {
  expect(outcome(() => parseJson(text))).toMatch(refusal);
});

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
const sized = (bytes) => `"é${'x'.repeat(bytes - 4)}"`;
test.each([
  ['depth', nested, 64, {}],
  ['chosen depth', nested, 3, { maxDepth: 3 }],
  ['size', sized, 1024 * 1024, {}],
  ['chosen size', sized, 10, { maxBytes: 10 }],
])('the limit on %s is exact, and named', (_, make, limit, options) => {
  expect(outcome(() => parseJson(make(limit), options))).toBe('accepted');
  expect(outcome(() => parseJson(make(limit + 1), options))).toMatch(
    new RegExp(`^LimitExceeded: .* ${limit}`),
  );
});

const TEXT = '{\r\n\t"name": "é😀"\r\n}\r\n';
test.each([
  ['a string with a BOM', `\uFEFF${TEXT}`],
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a BOM', Buffer.from(`\uFEFF${TEXT}`)],
  ['UTF-16LE', Buffer.from(TEXT, 'utf16le')],
  ['UTF-16LE with a BOM', Buffer.from(`\uFEFF${TEXT}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(TEXT, 'utf16le').swap16()],
  ['UTF-16BE with a BOM', Buffer.from(`\uFEFF${TEXT}`, 'utf16le').swap16()],
])('reads %s', (_, input) => {
  expect(parseJson(input)).toEqual({ name: 'é😀' });
});

test.each([
  ['LE', '31000000'],
  ['LE with a BOM', 'fffe000031000000'],
  ['BE', '00000031'],
  ['BE with a BOM', '0000feff00000031'],
])('UTF-32%s is refused by name', (_, hex) => {
  expect(outcome(() => parseJson(Buffer.from(hex, 'hex')))).toMatch(/^MalformedText: .*UTF-32/);
});

test.each([3, 4094, 4095, 10_000])(
  'a legacy code page is refused at the bad byte, after %i good ones',
  (count) => {
    const bytes = Buffer.from(`"${'x'.repeat(count - 1)}ü"`, 'latin1');
    expect(outcome(() => parseJson(bytes))).toMatch(
      new RegExp(`^MalformedText: .* byte ${count + 1}; .*code page`),
    );
  },
);

test('__proto__ is a member like any other', () => {
  const value = parseJson('{"__proto__":{"admin":true}}');
  expect([value.admin, Object.keys(value)]).toEqual([undefined, ['__proto__']]);
});

test('it agrees with JSON.parse, and accepts nothing more', () => {
  const piece = fc.constantFrom(...'{}[],:"\\ \n-+.eE019u', 'null', '"a"', '\\ud83d', '9007199254740993', '');
  const damaged = fc
    .tuple(fc.json({ stringUnit: 'binary' }), fc.nat(), fc.nat(1), piece)
    .map(
      ([text, at, cut, put]) => text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut),
    );
  const asDoubles = (value) =>
    JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? Number(part) : part));
  fc.assert(
    fc.property(fc.oneof(fc.json(), damaged, fc.string({ unit: piece, maxLength: 6 })), (text) => {
      const result = outcome(() => parseJson(text));
      if (result === 'accepted') expect(asDoubles(parseJson(text))).toBe(asDoubles(JSON.parse(text)));
      else if (!/^Duplicate|lone surrogate|too large/.test(result)) expect(() => JSON.parse(text)).toThrow();
    }),
    seeded(4000),
  );
});

test("the engine's parser and the reader give the same value, or the same refusal", () => {
  const space = fc.constantFrom('', '', ' ', '\n');
  const string = fc.constantFrom(
    '"a"',
    '"b"',
    '""',
    '"1"',
    '"__proto__"',
    '":,{"',
    '"é😀"',
    '"\\""',
    '"\\u0061"',
  );
  const number = fc.constantFrom(
    ...'0 -0 -0.0 1.5 1e-999 -1e-999 1e999 9007199254740991 9007199254740993 -9007199254740993 1e20'.split(
      ' ',
    ),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 4 }, string, number, fc.constant('null'), tie('array'), tie('object')),
    array: fc.array(tie('value'), { maxLength: 3 }).map((items) => `[${items}]`),
    object: fc
      .array(fc.tuple(string, space, tie('value')), { maxLength: 3 })
      .map((members) => `{${members.map(([name, gap, member]) => `${name}${gap}:${member}`)}}`),
  }));
  const read = (text, maxDepth) => {
    try {
      return parseJson(text, { maxDepth })[0];
    } catch (error) {
      return error;
    }
  };
  // An escape anywhere keeps a text from the engine's parser.
  fc.assert(
    fc.property(value, fc.integer({ min: 1, max: 5 }), (text, maxDepth) => {
      expect(read(`[${text},"n"]`, maxDepth)).toEqual(read(`[${text},"\\n"]`, maxDepth));
    }),
    seeded(4000),
  );
});

test('a file is read up to its limit, and a failure names its cause', () => {
  const folder = tempFolder();
  const file = join(folder, 'file');
  const bytes = Buffer.alloc(2_500_000, 'abc');
  writeFileSync(file, bytes);
  expect(bytes.equals(readFile(file, bytes.length))).toBe(true);
  expect(outcome(() => readFile(file, bytes.length - 1))).toMatch(/^LimitExceeded/);
  expect(outcome(() => readFile(folder, 1))).toMatch(/^UnreadableFile: it is a folder/);
  expect(outcome(() => readFile(`${file}s`, 1))).toMatch(/^UnreadableFile: there is no such file/);
});
