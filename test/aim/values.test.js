import { expect, test } from 'vitest';
import { defineAim } from '../../src/aim/index.js';
import { decodeValue, encodeValue } from '../../src/party/values.js';
import { refusal } from '../support/workflows.js';

const SECRET = 'hidden words';
const circular = { SECRET };
circular.self = circular;

test.each([
  ['string', ['', '\uFEFFé\0😀'], [1, null, `${SECRET}\ud800`, Buffer.from(SECRET)]],
  ['uint8[]', [new Uint8Array(0), Uint8Array.of(0, 255)], [SECRET, [1], new Uint16Array(1)]],
  ['boolean', [true, false], [0, SECRET]],
  ['uint8', [0, 255], [-1, 256, 1.5, SECRET]],
  ['int8', [-128, 127], [-129, 128]],
  ['uint32', [2 ** 32 - 1], [2 ** 32]],
  ['int64', [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER], [2 ** 53, 1n]],
  ['float64', [0, -1.5e300], [Number.NaN, Number.POSITIVE_INFINITY, SECRET]],
  ['int16[][]', [[], [[1], []]], [[1], [[2 ** 15]], { SECRET }]],
  [
    '{string a}',
    [{ a: 'b' }],
    [
      null,
      [],
      {},
      { a: 1 },
      { a: 'b', SECRET },
      circular,
      { a: 1n },
      new Map(),
      Buffer.from(SECRET),
      Promise.resolve(),
    ],
  ],
  ['OSD-BTO-V1.5', [{ Header: 'OSD-BTO-V1.5' }], [{ SECRET }, { Header: SECRET }]],
])('%s keeps its values, and refuses others without showing them', (type, good, bad) => {
  for (const value of good) expect(decodeValue(encodeValue('P', [type], value))).toEqual(value);
  for (const value of bad)
    expect(() => encodeValue('P', [type], value)).toThrow(refusal('WrongDataType', /^(?!.*hidden).*"P"/));
});

test('a value takes the first type of its port that it fits', () => {
  const types = ['{string a}', 'uint8', 'float64', 'uint8[]'];
  const values = [{ a: 'b' }, 7, 300, Uint8Array.of(1)];
  expect(values.map((value) => encodeValue('P', types, value).dataType)).toEqual(types);
});

test.each([
  ['string', Buffer.from([0xff])],
  ['uint8', Buffer.from('256')],
  ['boolean', Buffer.from(SECRET)],
  ['OSD-BTO-V1.5', Buffer.from(JSON.stringify({ Header: SECRET }))],
])('a reader refuses content that is not the stated %s', (dataType, plaintext) => {
  expect(() => decodeValue({ dataType, plaintext })).toThrow(refusal('WrongDataType', /^(?!.*hidden)/));
});

test('defineAim takes a function and nothing else', () => {
  expect(defineAim(Object)).toBe(Object);
  expect(() => defineAim({})).toThrow(TypeError);
});
