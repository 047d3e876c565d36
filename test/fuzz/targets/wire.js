import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { readLines, readMessage } from '../../../src/bundle/run/rpc.js';
import { encodeFrame, FrameDecoder } from '../../../src/envelope/frame.js';
import { printable, REASONS } from '../../../src/errors.js';
import { readAddress } from '../../../src/link/address.js';
import { readFrame, writeFrame } from '../../../src/link/frame.js';
import { readPacket, writePacket } from '../../../src/link/packet.js';
import { Assembly, BLOCK_BYTES, writeBlock } from '../../../src/link/transports/coap-blocks.js';
import { attempt, holds } from '../attempt.js';
import { chunked, cuts, nearBytes, nearText, someBytes } from '../near.js';

const MIB = 2 ** 20;
const LIMITS = { objectBytes: 64, messageBytes: MIB + 100 };
const KINDS = ['control', 'key-wrap', 'message', 'notice'];
const counting = (length) => Buffer.alloc(length, Uint8Array.from(Array(251).keys()));

const frames = fc
  .record({
    kind: fc.constantFrom(...KINDS),
    route: fc.nat(0xffff),
    head: fc.oneof({ arbitrary: someBytes(), weight: 9 }, fc.constantFrom(64, 65).map(counting)),
    // From a mebibyte on, the decoder gathers a frame in another way.
    payload: fc.oneof(
      { arbitrary: someBytes(), weight: 30 },
      fc.constantFrom(MIB - 20, MIB, MIB + 116, MIB + 117).map(counting),
    ),
  })
  .map((frame) => (KINDS.indexOf(frame.kind) % 2 ? { ...frame, payload: Buffer.alloc(0) } : frame));

/** docs/protocol.md, on the whole stream at once: the bytes of each frame, and the reason that ends it. */
function framesIn(bytes) {
  if (bytes.length < 12) return [];
  const [version, kind] = bytes;
  const [head, payload] = [bytes.readUInt32BE(4), bytes.readUInt32BE(8)];
  if (version !== 1 || kind > 3 || (kind % 2 === 1 && payload > 0)) return ['ProtocolViolation'];
  if (head > LIMITS.objectBytes || payload > LIMITS.messageBytes + 16) return ['LimitExceeded'];
  const end = 12 + head + payload;
  return end > bytes.length ? [] : [bytes.subarray(0, end), ...framesIn(bytes.subarray(end))];
}

export const frame = {
  runs: 400,
  inputs: fc.tuple(
    nearBytes(
      fc.array(frames, { minLength: 1, maxLength: 4 }).map((all) => Buffer.concat(all.flatMap(encodeFrame))),
    ),
    cuts,
  ),
  check([bytes, places]) {
    const [decoder, read] = [new FrameDecoder(LIMITS), []];
    // It is fed on after a refusal, and must give nothing more.
    const outcomes = chunked(bytes, places).map((chunk) =>
      attempt(() => {
        for (const each of decoder.push(chunk)) read.push(each);
      }),
    );
    const { refusal } = outcomes.at(-1);
    const found = [
      ...read.map((each) => Buffer.concat(encodeFrame(each))),
      ...(refusal ? [refusal.code] : []),
    ];
    const expected = framesIn(bytes);
    assert.equal(found.length, expected.length);
    for (const [index, each] of found.entries())
      holds(Buffer.from(each).equals(Buffer.from(expected[index])));
    return !refusal;
  },
};

const number = fc.nat(2 ** 48 - 1);
const typed = (type, members) =>
  fc.record({ type: fc.constant(type), ...members }, { noNullPrototype: true });
const linkFrames = fc.tuple(
  fc.constantFrom('trust', 'data'),
  fc.oneof(
    typed('segment', { stamp: number, index: number, bytes: someBytes() }),
    typed('probe', { stamp: number }),
    typed('ack', { stamp: number, next: number, limit: number, held: number }),
    typed('close', { next: number, code: fc.constantFrom(...REASONS), message: fc.string() }),
  ),
);

export const linkFrame = {
  runs: 400,
  inputs: fc.tuple(linkFrames, nearBytes(linkFrames.map((sent) => writeFrame(...sent)))),
  check([sent, bytes]) {
    assert.deepEqual(readFrame(writeFrame(...sent)), sent);
    const read = readFrame(bytes);
    assert.equal(read !== undefined, bytes[1] < 2 && bytes.length >= [14, 8, 26, 8][bytes[0]]);
    if (!read) return false;
    const [written, { type, code, message }] = [writeFrame(...read), read[1]];
    const kept = type === 'close' ? 8 : type === 'segment' ? bytes.length : written.length;
    assert.deepEqual(written.subarray(0, kept), bytes.subarray(0, kept));
    if (type === 'close') holds(REASONS.includes(code) && message === printable(message));
    return true;
  },
};

export const packet = {
  runs: 400,
  inputs: nearBytes(
    fc
      .tuple(
        fc.constantFrom('hello', 'welcome', 'sealed', 'unknown'),
        someBytes({ minLength: 16, maxLength: 16 }),
        fc.constantFrom(0, 22, 23, 64).map(counting),
      )
      .map(([kind, id, body]) => writePacket(kind, id.toString('hex'), body)),
  ),
  check(bytes) {
    const read = readPacket(bytes);
    const { length } = bytes;
    const fits = [length === 82, length === 82, length > 40, length === 18][bytes[1]] === true;
    assert.equal(read !== undefined, bytes[0] === 1 && fits);
    if (read) assert.deepEqual(writePacket(read.kind, read.id, read.body), bytes);
    return read !== undefined;
  },
};

export const coapBlocks = {
  runs: 200,
  inputs: fc.record({
    length: fc.integer({ min: 1, max: 3 * BLOCK_BYTES }),
    /** Blocks that come too early or again. */
    early: fc.array(fc.nat(2), { maxLength: 3 }),
    lost: fc.option(fc.nat(2), { freq: 2 }),
    strangers: fc.array(
      fc.tuple(someBytes({ maxLength: 4 }), fc.constantFrom(0, 16, 1024, 1025).map(counting)),
    ),
  }),
  check({ length, early, lost, strangers }) {
    const [assembly, sent] = [new Assembly(), counting(length)];
    const count = Math.ceil(length / BLOCK_BYTES);
    const order = [...early, 0, 1, 2].filter((block) => block < count && block !== lost);
    const packets = order.flatMap((block, index) => {
      if (strangers[index]) assert.match(assembly.add('theirs', ...strangers[index]).code, /^[24]\.\d\d$/);
      const payload = sent.subarray(block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES);
      return assembly.add('ours', writeBlock(block, block < count - 1), payload).packet ?? [];
    });
    assert.equal(packets.length > 0, lost === null || lost >= count);
    for (const each of packets) assert.deepEqual(each, sent);
    return packets.length > 0;
  },
};

export const linkAddress = {
  runs: 400,
  inputs: nearText(
    fc.constantFrom(
      'https://Host.example/a/',
      'ws://[::1]:80#urn:a',
      'mqtts://me:s3cret@host/a/b',
      'coap://host:1',
    ),
    [...':/@#?%[].\\', '%41', '//', '..'],
  ),
  check(text) {
    const { value, refusal } = attempt(() => readAddress(text));
    assert.doesNotMatch(refusal?.message ?? '', /s3cret/);
    if (refusal) return false;
    assert.deepEqual(readAddress(value.url), { ...value, login: undefined, authority: undefined });
    return true;
  },
};

export const rpcLines = {
  runs: 200,
  inputs: fc.tuple(
    nearText(
      fc.constantFrom(
        '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"é"}}\n',
        '{"jsonrpc":"2.0","method":"ping"}\r\n{"jsonrpc":"2.0","id":"a","result":{}}',
      ),
      [...'{}[]",\r\n', '"method":"other",', '"\\u0069d":2,', '"result":1,'],
    ).map((text) => Buffer.from(text)),
    cuts,
  ),
  async check([bytes, places]) {
    const lines = await Readable.from(readLines(Readable.from(chunked(bytes, places)), MIB)).toArray();
    assert.deepEqual(
      lines,
      String(bytes)
        .match(/[^\n]*\n|[^\n]+/g)
        ?.map((line) => line.replace('\n', '')) ?? [],
    );
    const messages = lines.flatMap((line) => readMessage(line) ?? []);
    // The next reader must see the one message that was judged here.
    for (const { text, id, method } of messages) {
      assert.doesNotMatch(text, /[\r\n]/);
      assert.deepEqual([JSON.parse(text).id, JSON.parse(text).method], [id, method]);
    }
    return messages.length > 0;
  },
};
