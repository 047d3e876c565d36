import fc from 'fast-check';
import { expect, test } from 'vitest';
import { byCodePoint, canonicalBytes, canonicalize } from '../../src/encoding/canonical.js';
import { parseJson } from '../../src/encoding/json.js';
import { seeded } from '../support/values.js';

test.each([
  [
    'white space, order and nulls',
    '{ "b": [3, null, 1], "a": {"d": true, "c": {}} }',
    '{"a":{"c":{},"d":true},"b":[3,null,1]}',
  ],
  ['integer-like names', '{"9":1,"10":2,"a":3,"":4,"B":5}', '{"":4,"10":2,"9":1,"B":5,"a":3}'],
  ['non-BMP names', '{"😀":1,"\\uffff":2,"😁":3}', '{"\uffff":2,"😀":1,"😁":3}'],
  ['names that JavaScript knows', '{"toJSON":1,"__proto__":{"x":2}}', '{"__proto__":{"x":2},"toJSON":1}'],
  ['short escapes', '"\\u0022\\u005C\\u0008\\u000C\\u000A\\u000D\\u0009"', '"\\"\\\\\\b\\f\\n\\r\\t"'],
  ['other controls, in lower case', '"\\u0000\\u001F\\u000B"', '"\\u0000\\u001f\\u000b"'],
  ['characters that stay literal', '"\\/\\u007f\\u2028\\u00e9e\\u0301"', '"/\u007f\u2028\u00e9e\u0301"'],
  [
    'int64',
    '[9007199254740993,9223372036854775807,-9223372036854775808]',
    '[9007199254740993,9223372036854775807,-9223372036854775808]',
  ],
  [
    'whole doubles',
    '[1.0,1e2,9223372036854775809,1.2345678901234567e20]',
    '[1,100,9223372036854775808,123456789012345667584]',
  ],
  ['zeros', '[-0,0.0,-0.0]', '[0,0,-0]'],
  ['fractions', '[12.50,-0.5,0.1,0.0001]', '[12.5,-0.5,0.1,0.0001]'],
  [
    'exponents',
    '[1E+21,0.00009,1e-06,5e-324,1.7976931348623157e308]',
    '[1e21,9e-5,1e-6,5e-324,1.7976931348623157e308]',
  ],
])('%s', (_, input, canonical) => {
  expect(Buffer.from(canonicalBytes(parseJson(input)))).toEqual(Buffer.from(canonical));
});

test.each(
  [
    NaN,
    Infinity,
    undefined,
    [[undefined]],
    new Date(0),
    new Map(),
    Buffer.alloc(1),
    '\ud800',
    { '\udc00': 1 },
  ].map((value) => [value]),
)('JSON cannot hold %o', (value) => expect(() => canonicalize(value)).toThrow(TypeError));

test('a member is left out only at its own path', () => {
  const value = { S: 1, a: { S: 2, b: { S: 3 } }, list: [{ S: 4 }], gone: undefined };
  expect(String(canonicalBytes(value, ['S'], ['a', 'b', 'S']))).toBe('{"a":{"S":2,"b":{}},"list":[{"S":4}]}');
});

test('names sort as their UTF-8 bytes do', () => {
  const name = fc.string({
    unit: fc.constantFrom('a', '\0', '\ud7ff', '\ue000', '\uffff', '😀', '😁', '\u{10ffff}'),
  });
  fc.assert(
    fc.property(name, name, (a, b) => {
      expect(Math.sign(byCodePoint(a, b))).toBe(Buffer.compare(Buffer.from(a), Buffer.from(b)));
    }),
    seeded(1000),
  );
});

test('members are in that order, be they few or many', () => {
  const name = fc.string({ unit: fc.constantFrom('a', 'B', '1', '\uffff', '😀'), maxLength: 3 });
  fc.assert(
    fc.property(fc.uniqueArray(name, { maxLength: 30, size: 'max' }), (names) => {
      const members = names.toSorted(byCodePoint).map((each) => `"${each}":0`);
      expect(canonicalize(Object.fromEntries(names.map((each) => [each, 0])))).toBe(`{${members}}`);
    }),
    seeded(300),
  );
});

test.each([0, 255, 256, 257, 1000])('an array of %i items is written whole', (length) => {
  const items = Array.from({ length }, (_, index) => ({ index }));
  expect(canonicalize(items)).toBe(JSON.stringify(items));
});

test('the canonical form keeps the value', () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), (value) => {
      expect(JSON.parse(canonicalize(value))).toEqual(value);
    }),
    seeded(500),
  );
});

test('a form is whole whatever its length, after a refusal, and if a getter asks for another meanwhile', () => {
  for (const length of [0, 511, 512, 513, 4094, 4095, 100_000])
    for (const letter of ['a', 'é', '"']) {
      const value = [letter.repeat(length), `${'a'.repeat(length)}${letter}`];
      expect(canonicalize(value)).toBe(JSON.stringify(value));
    }
  expect(() => canonicalize({ a: 'written', b: Number.NaN })).toThrow(TypeError);
  const nested = {
    a: 'outer',
    get b() {
      return canonicalize({ inner: 1 });
    },
  };
  expect(canonicalize(nested)).toBe('{"a":"outer","b":"{\\"inner\\":1}"}');
});
