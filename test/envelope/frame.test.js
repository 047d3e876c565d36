import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { encodeFrame, FrameDecoder, makeFrame } from '../../src/envelope/frame.js';
import { outcome } from '../support/values.js';

const LIMITS = { objectBytes: 20, messageBytes: 30 };
const FRAMES = [
  makeFrame('control', 0, { a: 'é' }),
  makeFrame('message', 65535, {}, Buffer.alloc(46, 7)),
  makeFrame('key-wrap', 1, 'x'.repeat(18)),
];
const BYTES = Buffer.concat(FRAMES.flatMap(encodeFrame));
const plain = (frames) =>
  frames.map((frame) => ({ ...frame, head: [...frame.head], payload: [...frame.payload] }));

function decode(chunks) {
  const decoder = new FrameDecoder(LIMITS);
  return plain(chunks.flatMap((chunk) => [...decoder.push(chunk)]));
}

test('a frame is version, kind, route, two lengths, head and payload', () => {
  const bytes = Buffer.concat(encodeFrame(makeFrame('message', 258, {}, Buffer.of(255))));
  expect(bytes.toString('hex')).toBe('01 02 0102 00000002 00000001 7b7d ff'.replaceAll(' ', ''));
});

test('frames survive a cut at any byte, and at every byte', () => {
  for (const at of BYTES.keys())
    expect(decode([BYTES.subarray(0, at), BYTES.subarray(at)])).toEqual(plain(FRAMES));
  expect(decode([...BYTES].map((byte) => Buffer.of(byte)))).toEqual(plain(FRAMES));
});

test('a stream that stops early gives only its whole frames', () => {
  const ends = FRAMES.map(
    (_, index) => Buffer.concat(FRAMES.slice(0, index + 1).flatMap(encodeFrame)).length,
  );
  for (const at of BYTES.keys())
    expect(decode([BYTES.subarray(0, at)])).toEqual(plain(FRAMES.filter((_, index) => ends[index] <= at)));
});

test.each([
  ['another version', 'ProtocolViolation', '02 00 0000 00000000 00000000'],
  ['an unknown kind', 'ProtocolViolation', '01 04 0000 00000000 00000000'],
  ['a key wrap with a payload', 'ProtocolViolation', '01 01 0000 00000000 00000001'],
  ['a head past its limit', 'LimitExceeded', '01 02 0000 00000015 00000000'],
  ['a payload past its limit', 'LimitExceeded', '01 02 0000 00000000 0000002f'],
])('%s is %s by its prefix alone, and nothing behind it is read', (_, code, prefix) => {
  const decoder = new FrameDecoder(LIMITS);
  for (const chunk of [Buffer.from(prefix.replaceAll(' ', ''), 'hex'), BYTES])
    expect(outcome(() => [...decoder.push(chunk)])).toMatch(new RegExp(`^${code}`));
});

test('large frames come whole, between small ones, wherever the chunks end', () => {
  const large = (bytes) => makeFrame('message', 1, {}, randomBytes(bytes));
  const frames = [FRAMES[0], large(2 ** 20), large(3_000_000), FRAMES[1]];
  const all = Buffer.concat(frames.flatMap(encodeFrame));
  const firstEnd = Buffer.concat(frames.slice(0, 2).flatMap(encodeFrame)).length;
  for (const size of [1009, 65_536, firstEnd - 1, firstEnd / 2, firstEnd, all.length - 1].map(Math.floor)) {
    const decoder = new FrameDecoder({ objectBytes: 20, messageBytes: 3_000_000 });
    const decoded = [];
    for (let at = 0; at < all.length; at += size) decoded.push(...decoder.push(all.subarray(at, at + size)));
    expect(decoded).toHaveLength(frames.length);
    expect(Buffer.concat(decoded.flatMap(encodeFrame)).equals(all)).toBe(true);
  }
});
