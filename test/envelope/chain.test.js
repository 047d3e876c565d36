import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bindingWriter } from '../../src/envelope/binding.js';
import { canonicalize } from '../../src/index.js';
import { channel } from '../support/channel.js';
import { EDITIONS, sha256 } from '../support/samples.js';
import { seeded } from '../support/values.js';

const plain = (count) =>
  Array.from({ length: count }, (_, index) => ({
    plaintext: Buffer.from(`text ${index}`),
    dataType: index % 3 ? 'Text' : 'Audio',
  }));
const inner = ({ security }) => security.Security ?? security;
const bindingOf = (message) => JSON.parse(Buffer.from(inner(message).Encryption.AAD, 'base64'));
const code = (name) => expect.objectContaining({ code: name });

async function chained(edition, count = 4) {
  const opened = await channel({ suite: { edition } });
  await opened.startEpoch();
  return { ...opened, opener: opened.openers[0], chain: opened.sealer.sealChain(plain(count)) };
}

describe.each(EDITIONS)('a chain in the %s edition', (edition) => {
  test('has one signature, which covers the others as the manual says, and gives nothing before it', async () => {
    const { chain, checker, opener, sealer } = await chained(edition);
    expect(chain.map((message) => 'Signature' in inner(message).Integrity)).toEqual([
      false,
      false,
      false,
      true,
    ]);
    expect(bindingOf(chain[3]).Covers).toBe(
      sha256(
        chain
          .slice(0, 3)
          .map(({ security }) => canonicalize(security))
          .join(''),
      ),
    );
    expect(chain.map((message) => [checker.checkChained(message).length, checker.sequence])).toEqual([
      [0, 0],
      [0, 0],
      [0, 0],
      [4, 4],
    ]);
    expect(chain.map((message) => opener.openChained(message))).toMatchObject([[], [], [], plain(4)]);
    expect(opener.openChained(sealer.sealChain(plain(1))[0])).toMatchObject([{ sequence: 5 }]);
    expect(opener.openChained(sealer.sealEnd())).toMatchObject([{ end: true }]);
  });

  test.each([
    [
      'a payload changed',
      'InvalidMessageHash',
      ([, second]) => {
        second.payload[0] ^= 1;
      },
    ],
    [
      'a payload changed with its hash',
      'BrokenChain',
      ([, second]) => {
        second.payload[0] ^= 1;
        inner(second).Integrity.Hash.Value = sha256(second.payload);
      },
    ],
    [
      'a label changed',
      'BrokenChain',
      ([first]) => {
        inner(first).Transmission.Protocol = 'MQTT';
      },
    ],
    ['a message removed', 'OutOfOrderMessage', (chain) => chain.splice(1, 1)],
    ['a message repeated', 'ReplayedMessage', (chain) => chain.splice(1, 0, chain[0])],
    [
      'its signature removed',
      'BrokenChain',
      (chain) => {
        delete inner(chain[3]).Integrity.Signature;
      },
    ],
  ])('is refused with %s', async (_, reason, change) => {
    const { chain, opener } = await chained(edition);
    change(chain);
    const given = [];
    expect(() => {
      for (const message of chain) given.push(...opener.openChained(message));
    }).toThrow(code(reason));
    expect(given).toEqual([]);
  });
});

test('a message that was signed alone cannot be made part of a chain', async () => {
  const {
    sealer,
    openers: [opener],
    startEpoch,
  } = await channel();
  await startEpoch();
  const [first, second] = plain(2).map(({ plaintext }) => sealer.seal(plaintext, 'Text'));
  delete inner(first).Integrity.Signature;
  expect(opener.openChained(first)).toEqual([]);
  expect(() => opener.openChained(second)).toThrow(code('BrokenChain'));
});

test('outside chain mode, neither the start of a chain nor its end is taken', async () => {
  const { chain, opener } = await chained('prose');
  expect(() => opener.open(chain[0])).toThrow(code('UnsignedMessage'));
  opener.skipThrough(3);
  expect(() => opener.open(chain[3])).toThrow(code('BrokenChain'));
});

test('an open chain takes no gap, key or unsigned end', async () => {
  const { chain, checker, sealer, openers } = await chained('prose');
  checker.checkChained(chain[0]);
  expect(() => checker.skipThrough(2)).toThrow(code('BrokenChain'));
  const end = sealer.sealEnd();
  const wrap = await sealer.startEpoch();
  expect(() => checker.checkKeyWrap(wrap)).toThrow(code('BrokenChain'));
  for (const message of chain) openers[0].openChained(message);
  delete inner(end).Integrity.Signature;
  expect(() => openers[0].openChained(end)).toThrow(code('BrokenChain'));
});

test('a chain has at most 256 messages, all of one epoch', async () => {
  const { chain, sealer, checker, opener } = await chained('prose', 256);
  expect(chain.flatMap((message) => checker.checkChained(message))).toHaveLength(256);
  expect(() => sealer.sealChain(plain(257))).toThrow(TypeError);

  const other = await chained('prose', 255);
  const longer = [...other.chain, other.sealer.seal(Buffer.alloc(0), 'Text')];
  for (const message of longer.slice(-2)) {
    const { Covers, ...binding } = bindingOf(message);
    inner(message).Encryption.AAD = Buffer.from(canonicalize(binding)).toString('base64');
    delete inner(message).Integrity.Signature;
  }
  expect(() => longer.map((message) => other.opener.openChained(message))).toThrow(code('UnsignedMessage'));
  expect(opener.openChained(chain[0])).toEqual([]);

  const short = await channel({ epochMessages: 3 });
  await short.startEpoch();
  expect(() => short.sealer.sealChain(plain(4))).toThrow(TypeError);
  expect(short.sealer.sealChain(plain(3))).toHaveLength(3);
});

test('the AAD is written as the canonical form has it, whatever the names', () => {
  const [text, count] = [fc.string({ unit: 'binary' }), fc.integer({ min: 1, max: Number.MAX_SAFE_INTEGER })];
  const place = fc.record({
    Epoch: count,
    Sequence: count,
    DataType: text,
    Kind: fc.constantFrom('data', 'round', 'end'),
    Covers: fc.constantFrom(undefined, sha256('')),
  });
  fc.assert(
    fc.property(text, text, text, place, (run, sender, port, at) => {
      const binding = { Type: 'mpai-ptf/frame', Version: 1, Run: run, Sender: sender, Port: port, ...at };
      expect(bindingWriter({ run, sender, port })(at)).toBe(canonicalize(binding));
    }),
    seeded(100),
  );
});
