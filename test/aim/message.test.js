import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Message, MessageParser } from '../../src/aim/message.js';
import { fitsType, formatChannelType, parseChannelType } from '../../src/metadata/channel-type.js';

const SECRET = 'hidden words';
const refusal = (code) => expect.objectContaining({ code, message: expect.not.stringContaining(SECRET) });
const utf8 = (text) => new TextEncoder().encode(text);
const respell = (text) => formatChannelType(parseChannelType(text));

describe('channel types', () => {
  test.each([
    [' ', ''],
    ['byte [ ] Frame', 'uint8[]'],
    ['((number)[])[]', 'float64[][]'],
    ['{string Label;float32 Level;}', '{string Label; float32 Level}'],
    ['{int8 A|{OSD-BTO-V1.5[] T} B} Either', '{int8 A | {OSD-BTO-V1.5[] T} B}'],
  ])('%j is spelt %j', (text, spelling) => expect(respell(text)).toBe(spelling));

  test.each([
    '{}',
    '{int8}',
    'int8[',
    'int8[3]',
    '(int8',
    'int8 a b',
    '{int8 a; int8 b | int8 c}',
    '{int8 a; string a}',
  ])('%j is malformed', (text) => expect(() => parseChannelType(text)).toThrow(refusal('MalformedMetadata')));

  test('depth and length are bounded', () => {
    const nested = (depth) => [
      `${'('.repeat(depth)}int8${')'.repeat(depth)}`,
      `int8${'[]'.repeat(depth)}`,
      `{int8${'[]'.repeat(depth - 31)} a}${'[]'.repeat(30)}`,
    ];
    for (const text of nested(63)) parseChannelType(text);
    for (const text of [...nested(64), ...nested(100_000), 'a'.repeat(2 ** 20 + 1)])
      expect(() => parseChannelType(text)).toThrow(refusal('LimitExceeded'));
  });

  test('any text is refused as malformed, or has a spelling that reads as the same type', () => {
    const token = fc.constantFrom(
      '{',
      '}',
      '(',
      ')',
      '[]',
      ';',
      '|',
      'byte',
      'a',
      '{byte a',
      '; byte b',
      '| a c',
    );
    const property = fc.property(fc.array(token, { maxLength: 6 }), (tokens) => {
      let type;
      try {
        type = parseChannelType(tokens.join(' '));
      } catch (error) {
        return error.code === 'MalformedMetadata';
      }
      expect(parseChannelType(formatChannelType(type))).toEqual(type);
      return true;
    });
    fc.assert(property, { numRuns: 5000, seed: 1 });
  });

  test.each([
    ['', [undefined], [null, SECRET]],
    ['int8', [-128, 127], [-129, 128, 1.5, '1']],
    ['uint16', [0, 65_535], [-1, 65_536]],
    ['int32', [-(2 ** 31)], [2 ** 31]],
    ['uint64', [Number.MAX_SAFE_INTEGER], [2 ** 53, -1, 1n]],
    ['float32', [3e38], [4e38, Number.NaN]],
    ['string', ['é😀'], [`${SECRET}\ud800`, 1]],
    ['boolean[]', [[], [true]], [[0], new Array(1), SECRET]],
    ['uint8[]', [Uint8Array.of(1)], [[1], new Int8Array(1)]],
    ['uint8[][]', [[[255]]], [[[256]], [Uint8Array.of(1)]]],
    [
      '{int8 A; uint8[] B}',
      [{ B: [1], A: 1 }],
      [{ A: 1 }, { A: 1, B: [], [SECRET]: 1 }, { A: 128, B: [] }, null],
    ],
    ['{int8 A | string B}', [{ A: 1 }, { B: '' }], [{}, { A: 1, B: '' }, { A: SECRET }, { constructor: 1 }]],
    [
      '{OSD-BTO-V1.5 T}',
      [{ T: { Header: 'OSD-BTO-V1.5', More: 1 } }],
      [{ T: { Header: SECRET } }, { T: new Map() }],
    ],
  ])('the values of %j', (text, good, bad) => {
    const type = parseChannelType(text);
    for (const value of good) expect(Message.of(text, value).value).toEqual(value);
    for (const value of bad) {
      expect(fitsType(type, value)).toBe(false);
      expect(() => Message.of(text, value)).toThrow(refusal('WrongDataType'));
    }
  });
});

describe('Message', () => {
  test.each([
    ['string', 'é', utf8('é')],
    ['byte[]', Uint8Array.of(0, 255), Uint8Array.of(0, 255)],
    ['{string A}', { A: 'x' }, utf8('{"A":"x"}')],
  ])('the buffer of a %s', (type, value, buffer) => {
    expect(Message.of(type, value)).toMatchObject({
      buffer,
      bitLength: buffer.length * 8,
      dataType: respell(type),
    });
    expect(new Message(type, buffer).value).toEqual(value);
  });

  test('bytes of another type are refused, and not shown', () => {
    for (const text of [SECRET, `{"A":"${SECRET}"}`])
      expect(() => new Message('{int8 A}', utf8(text))).toThrow(refusal('WrongDataType'));
    expect(() => new Message('string', SECRET)).toThrow(refusal('InvalidArgument'));
    expect(inspect(Message.of('string', SECRET))).toBe("Message { dataType: 'string' }");
  });

  test('delete wipes its own buffer, and nothing else', () => {
    const source = Buffer.from([1, 2]);
    const message = Message.of('uint8[]', source);
    const { buffer, value } = message;
    const copy = message.copy();
    message.delete();
    message.delete();
    expect([buffer, source, value, copy.value].map((bytes) => bytes.join())).toEqual([
      '0,0',
      '1,2',
      '1,2',
      '1,2',
    ]);
    for (const use of [() => message.value, () => message.bitLength, () => message.copy()])
      expect(use).toThrow(refusal('InvalidArgument'));
  });
});

describe('MessageParser', () => {
  test('the members of a struct', () => {
    const parser = new MessageParser('{string Label; uint8[] Data; int8[] Levels}');
    const buffer = utf8('{"Label":"é","Data":[1,2],"Levels":[-1]}');
    expect(parser.structField(buffer, 'Label')).toEqual(utf8('é'));
    expect(parser.structField(buffer, 'Data')).toEqual(Uint8Array.of(1, 2));
    expect(parser.structField(buffer, 'Levels')).toEqual(utf8('[-1]'));
    expect(parser.structField(buffer, 'constructor')).toBeNull();
    expect([
      parser.variant(buffer, 'Label'),
      parser.arrayField(buffer, 0),
      parser.arrayLength(buffer),
    ]).toEqual([null, null, -1]);
    expect(() => parser.structField(utf8(`{"Label":"${SECRET}"}`), 'Label')).toThrow(
      refusal('WrongDataType'),
    );
  });

  test('the alternative of a variant', () => {
    const parser = new MessageParser('{int8 A | string B}');
    const buffer = utf8('{"A":0}');
    expect(parser.variant(buffer, 'A')).toEqual(utf8('0'));
    expect([
      parser.variant(buffer, 'B'),
      parser.variant(buffer, 'C'),
      parser.structField(buffer, 'A'),
    ]).toEqual([null, null, null]);
  });

  test.each([
    ['string[]', utf8('["a","b"]'), utf8('b')],
    ['uint8[]', Uint8Array.of(1, 20), utf8('20')],
    ['uint8[][]', utf8('[[],[3]]'), Uint8Array.of(3)],
  ])('the elements of a %s', (type, buffer, second) => {
    const parser = new MessageParser(type);
    expect(parser.arrayLength(buffer)).toBe(2);
    expect(parser.arrayField(buffer, 1)).toEqual(second);
    for (const index of [-1, 2, 0.5, 'length']) expect(parser.arrayField(buffer, index)).toBeNull();
    parser.delete();
    expect(() => parser.arrayLength(buffer)).toThrow(refusal('InvalidArgument'));
  });

  test('a buffer without an array has the length -1', () => {
    expect(new MessageParser('int8[]').arrayLength(utf8('{}'))).toBe(-1);
  });
});
