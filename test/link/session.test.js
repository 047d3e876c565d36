import { createCipheriv, createHash, hkdfSync, randomBytes } from 'node:crypto';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { TrustError } from '../../src/errors.js';
import { LinkKeys, linkId, Offer } from '../../src/link/keys.js';
import { readNumber, readPacket, writePacket } from '../../src/link/packet.js';
import { Session } from '../../src/link/session.js';
import { SessionTable } from '../../src/link/session-table.js';
import { PACKET_BYTES } from '../../src/link/transport.js';
import { closing, readAll } from '../support/links.js';

const PATIENCE = 30_000;

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function seeded(seed) {
  let state = seed * 2_654_435_761;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

function agree() {
  const [hello, welcome] = [new Offer('dialler'), new Offer('listener')];
  return { id: linkId(hello.bytes), keys: [hello.agree(welcome.bytes), welcome.agree(hello.bytes)] };
}

/** Two sessions in memory. `network.carry(packet, from)` gives the `[delay, packet]` pairs that arrive. */
function connect(carry = (packet) => [[1, packet]]) {
  const { id, keys } = agree();
  const network = { carry, sent: [[], []] };
  const tables = [new SessionTable(), new SessionTable()];
  const routes = [0, 1].map((from) => ({
    send(packet) {
      network.sent[from].push(packet);
      for (const [delay, bytes] of network.carry(packet, from))
        setTimeout(() => {
          const read = readPacket(bytes);
          if (read?.kind === 'sealed') tables[1 - from].deliver(read, routes[1 - from]);
        }, delay);
    },
  }));
  const sessions = keys.map((own, side) => {
    const session = new Session({ keys: own, protocol: 'CoAP', patienceMs: PATIENCE, route: routes[side] });
    tables[side].add(id, session);
    session.openStream();
    return session;
  });
  const [a, b] = sessions.map((session) => session.handOver());
  return { a, b, sessions, network };
}

/** Lets time pass until the promise settles. */
async function outcome(promise) {
  let settled = false;
  const done = promise.finally(() => {
    settled = true;
  });
  done.catch(() => {});
  for (let step = 0; !settled && step < 6000; step++) await vi.advanceTimersByTimeAsync(100);
  expect(settled).toBe(true);
  return done;
}

const lossy = (random) => (packet) => {
  const copies = random() < 0.25 ? 0 : random() < 0.2 ? 2 : 1;
  return Array.from({ length: copies }, () => [random() < 0.05 ? 3000 * random() : 40 * random(), packet]);
};

test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])(
  'each byte comes once and in order, though packets are dropped, repeated, delayed and reordered: seed %i',
  async (seed) => {
    const random = seeded(seed);
    const { a, b, network } = connect(lossy(random));
    const pieces = () => Array.from({ length: 30 }, () => randomBytes(Math.floor(random() ** 3 * 150_000)));
    const [out, back] = [pieces(), pieces()];
    const read = Promise.all([readAll(b), readAll(a)]);
    for (const piece of back) b.write(piece);
    b.pause();
    setTimeout(() => b.resume(), 5000);
    for (const piece of out) {
      a.write(piece);
      await vi.advanceTimersByTimeAsync(20 * random());
    }
    a.end();
    const [there, here] = await outcome(read);
    expect([there.equals(Buffer.concat(out)), here.equals(Buffer.concat(back))]).toEqual([true, true]);
    expect(await outcome(Promise.all([closing(a), closing(b)]))).toEqual([null, null]);

    for (const packets of network.sent) {
      expect(Math.max(...packets.map(({ length }) => length))).toBe(PACKET_BYTES.CoAP);
      // Only a farewell is sent twice, and then byte for byte.
      const distinct = [...new Set(packets)];
      expect(new Set(distinct.map((packet) => readNumber(readPacket(packet).body))).size).toBe(
        distinct.length,
      );
    }
    await vi.advanceTimersByTimeAsync(10_000);
    expect(vi.getTimerCount()).toBe(0);
  },
);

test('altered, cut, reflected and made-up packets are ignored, and none shows plaintext', async () => {
  const random = seeded(1);
  const { a, b, network, sessions } = connect((packet, from) => {
    const altered = Buffer.from(packet);
    altered[Math.floor(random() * altered.length)] ^= 1;
    const { id, body } = readPacket(packet);
    sessions[from].receive(body);
    const madeUp = writePacket('sealed', id, randomBytes(60));
    return [
      [0, altered],
      [0, packet.subarray(0, -1)],
      [0, madeUp],
      [1, packet],
    ];
  });
  const text = 'the patient is Ada Lovelace. '.repeat(5000);
  a.end(text);
  expect(String(await outcome(readAll(b)))).toBe(text);
  expect(await outcome(closing(a))).toBe(null);
  expect(Buffer.concat(network.sent.flat()).includes('Lovelace')).toBe(false);
});

test('keys differ by direction and by link, and an unusable offer gives none', () => {
  const [[dialler, listener], [, stranger]] = [agree().keys, agree().keys];
  const { body } = readPacket(dialler.seal(Buffer.from('frame')));
  expect([listener, dialler, stranger].map((keys) => keys.open(body)?.frame.toString())).toEqual([
    'frame',
    undefined,
    undefined,
  ]);
  expect(new Offer('listener').agree(Buffer.alloc(64))).toBeUndefined();
});

test.each([
  [1, 0],
  [2 ** 20 - 1, 0],
  [2 ** 20, 1],
])('packet %i, sealed as the manual says under key %i, is opened', (number, generation) => {
  const [secret, offers] = [randomBytes(32), randomBytes(128)];
  const key = hkdfSync('sha256', secret, offers, `mpai-ptf/link/1 dialler ${generation}`, 32);
  const iv = Buffer.alloc(12);
  iv.writeUInt32BE(number, 8);
  const id = createHash('sha256').update(offers.subarray(0, 64)).digest().subarray(0, 16);
  const header = Buffer.concat([Buffer.of(1, 2), id, iv.subarray(6)]);
  const cipher = createCipheriv('aes-256-gcm', Buffer.from(key), iv).setAAD(header);
  const packet = Buffer.concat([header, cipher.update('frame'), cipher.final(), cipher.getAuthTag()]);
  const opened = new LinkKeys('listener', secret, offers).open(readPacket(packet).body);
  expect(opened).toEqual({ number, frame: Buffer.from('frame') });
});

test('small writes share a packet, and nothing is sent twice on a slow path that loses nothing', async () => {
  const { a, b, network } = connect((packet) => [[900, packet]]);
  for (let count = 0; count < 1000; count++) a.write('0123456789');
  await vi.advanceTimersByTimeAsync(1);
  expect(network.sent[0]).toHaveLength(1);
  a.end(Buffer.alloc(2_000_000));
  expect(await outcome(readAll(b))).toHaveLength(2_010_000);
  expect(Buffer.concat(network.sent[0]).length).toBeLessThan(2_010_000 * 1.01);
});

test('a writer may reuse its buffer once it has been called back', async () => {
  let lost = 0;
  const { a, b } = connect((packet) => (lost++ < 3 ? [] : [[1, packet]]));
  const buffer = Buffer.alloc(40_000, 'a');
  a.write(buffer, () => a.end(buffer.fill('b')));
  expect(String(await outcome(readAll(b)))).toBe('a'.repeat(40_000) + 'b'.repeat(40_000));
});

test('a reader that stops holds the writer back for any time, and Trust Messages still pass', async () => {
  const { a, b, network, sessions } = connect();
  a.end(Buffer.alloc(4_000_000));
  await vi.advanceTimersByTimeAsync(5 * PATIENCE);
  expect(a.writableLength).toBe(4_000_000);
  expect(Buffer.concat(network.sent[0]).length).toBeLessThan(34 * PACKET_BYTES.CoAP);
  await sessions[0].sendMessage(Buffer.from('credentials'));
  expect(String(await outcome(sessions[1].nextMessage()))).toBe('credentials');
  expect(await outcome(readAll(b))).toHaveLength(4_000_000);
});

test('an idle link stays open, and outlasts a cut that is shorter than its patience', async () => {
  const { a, b, network } = connect();
  await vi.advanceTimersByTimeAsync(10 * PATIENCE);
  const { carry, sent } = network;
  network.carry = () => [];
  a.end('late');
  const before = sent[0].length;
  await vi.advanceTimersByTimeAsync(PATIENCE / 2);
  // Two lanes probe, each about once a second after backing off.
  expect(sent[0].length - before).toBeLessThan(50);
  network.carry = carry;
  expect(String(await outcome(readAll(b)))).toBe('late');
});

test('copies of old packets are no sign of life', async () => {
  const { b, network, sessions } = connect();
  await vi.advanceTimersByTimeAsync(PATIENCE);
  const old = network.sent[0].map((packet) => readPacket(packet).body);
  network.carry = () => [];
  const elsewhere = { send: vi.fn() };
  setInterval(() => old.map((body) => sessions[1].receive(body, elsewhere)), 1000);
  expect(await outcome(closing(b))).toMatchObject({
    code: 'Timeout',
    message: expect.stringContaining('nothing has come'),
  });
  expect(old.length).toBeGreaterThan(0);
  expect(elsewhere.send).not.toHaveBeenCalled();
});

test('a path that passes only small packets fails the link', async () => {
  const { a } = connect((packet) => (packet.length > 1000 ? [] : [[1, packet]]));
  a.write(Buffer.alloc(5000));
  expect(await outcome(closing(a))).toMatchObject({
    code: 'Timeout',
    message: expect.stringContaining('nothing that was sent'),
  });
});

test('word that the link is unknown ends nothing, and only explains a silence', async () => {
  const { a, network, sessions } = connect();
  sessions[0].disown();
  await vi.advanceTimersByTimeAsync(3 * PATIENCE);
  expect(a.destroyed).toBe(false);
  network.carry = () => [];
  await vi.advanceTimersByTimeAsync(10);
  sessions[0].disown();
  expect(await outcome(closing(a))).toMatchObject({
    code: 'Unavailable',
    message: expect.stringContaining('restarted'),
  });
});

test.each([
  [undefined, 'Unavailable', 'the link was closed'],
  [new Error('a secret'), 'Unavailable', 'the link was closed'],
  [new TrustError('PolicyViolation:NotPermitted', 'no\nway'), 'PolicyViolation:NotPermitted', 'no\\u000away'],
])('destroy(%s) reaches the other side, even if the first word of it is lost', async (error, code, words) => {
  let lost = 0;
  const { a, b } = connect((packet) => (lost++ === 0 ? [] : [[1, packet]]));
  a.destroy(error);
  expect(await outcome(closing(b))).toMatchObject({
    code,
    message: `the other Controller ended the link: ${words}`,
  });
});

test('what was finished can still be read after its writer has left, but not answered', async () => {
  const [read, answered] = [connect(), connect()];
  for (const { a } of [read, answered]) a.end(Buffer.alloc(100_000), () => a.destroy());
  await vi.advanceTimersByTimeAsync(2 * PATIENCE);
  expect(await outcome(readAll(read.b))).toHaveLength(100_000);
  expect(await outcome(closing(read.b))).toBe(null);
  answered.b.write('too late');
  expect(await outcome(closing(answered.b))).toMatchObject({ code: 'Unavailable' });
});

test('an empty stream closes on both sides without a reader', async () => {
  const { a, b } = connect();
  a.end();
  expect(await outcome(Promise.all([closing(a), closing(b)]))).toEqual([null, null]);
});
