import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { refuses } from '../support/authority.js';
import { closing, linkedPair, PROTOCOLS, readAll } from '../support/links.js';
import { eventually } from '../support/live.js';

export const MiB = 1024 * 1024;

/** Long enough for a link to open on a busy machine. Tests skip most of it. */
export const PATIENCE = 12_000;

/** Moves on the clock by which links measure silence. */
export function skip(ms) {
  const now = performance.now.bind(performance);
  const moved = vi.spyOn(performance, 'now').mockImplementation(() => now() + ms);
  onTestFinished(() => moved.mockRestore());
}

/** Writes to both ends, and ends the link once each has read all that the other wrote. */
export async function exchange([ours, theirs], size) {
  const [out, back] = [randomBytes(size), randomBytes(size)];
  const read = Promise.all([readAll(theirs.stream), readAll(ours.stream)]);
  theirs.stream.write(back);
  ours.stream.end(out);
  const [there, here] = await read;
  expect([there.equals(out), here.equals(back)]).toEqual([true, true]);
  expect([await closing(ours.stream), await closing(theirs.stream)]).toEqual([null, null]);
}

/** What every transport must do. */
export function transportSuite(scheme) {
  test('a link names its protocol and peer, carries bytes both ways, and closes', async () => {
    const { near, far, dialler, listener, open } = await linkedPair(scheme);
    const [ours, theirs] = await open();
    const protocol = PROTOCOLS[scheme];
    expect(ours).toMatchObject({ protocol, peer: { id: listener.id, authority: far.name } });
    expect(theirs).toMatchObject({ protocol, peer: { id: dialler.id, authority: near.name } });
    await exchange([ours, theirs], 300_001);
  });

  // CoAP takes a round trip for each KiB, so its 64 MiB are left to test/bench/links.js.
  const size = scheme === 'coap' ? 6 : 64;
  test(`one write of ${size} MiB passes`, async () => {
    const [ours, theirs] = await (await linkedPair(scheme)).open();
    const message = Buffer.alloc(size * MiB, randomBytes(100_003));
    ours.stream.end(message);
    expect((await readAll(theirs.stream)).equals(message)).toBe(true);
  });

  test('many links share one connection, and one that is not read holds up no other', async () => {
    const { dial, open, accepted, relay } = await linkedPair(scheme, { relayed: {} });
    const [stuck] = await open();
    stuck.stream.write(Buffer.alloc(3 * MiB));
    const links = await Promise.all(Array.from({ length: 12 }, () => dial()));
    await eventually(() => accepted.length).toBe(12);
    for (const { stream } of accepted) stream.pipe(stream);
    const echoes = links.map(({ stream }, index) => readAll(stream.end(`link ${index}`)));
    expect((await Promise.all(echoes)).map(String)).toEqual(links.map((_, index) => `link ${index}`));
    expect(stuck.stream.writableLength).toBe(3 * MiB);
    expect(relay.connections()).toBe(1);
  });

  test('every byte comes once and in order, though the way is cut twice mid-stream', async () => {
    const { open, relay } = await linkedPair(scheme, { relayed: {} });
    const link = await open();
    const cutting = async () => {
      for (const bytes of [200_000, 500_000]) {
        await relay.cutAfter(bytes);
        relay.mend();
      }
    };
    await Promise.all([cutting(), exchange(link, MiB)]);
    expect(relay.connections()).toBeGreaterThanOrEqual(3);
  });

  test('a cut that lasts fails both ends', async () => {
    const { open, relay } = await linkedPair(scheme, { relayed: {}, patienceMs: PATIENCE });
    const link = await open();
    relay.cut();
    skip(PATIENCE);
    for (const { stream } of link)
      expect(await closing(stream)).toMatchObject({
        code: 'Timeout',
        message: expect.stringContaining(PROTOCOLS[scheme]),
      });
  });

  test.each(['dialler', 'listener'])('when the %s closes, the other end is told', async (side) => {
    const pair = await linkedPair(scheme);
    const link = await pair.open();
    await pair[side].close();
    const errors = await Promise.all(link.map(({ stream }) => closing(stream)));
    expect(errors.map(({ message }) => message).sort()).toEqual([
      'the Controller is closing',
      'the other Controller ended the link: the Controller is closing',
    ]);
  });

  test('a dial that nobody answers fails, and names the address', async () => {
    const { dial, relay } = await linkedPair(scheme, {
      relayed: {},
      dialler: { patienceMs: scheme === 'coap' ? 300 : undefined },
    });
    relay.cut();
    await refuses(dial(), scheme === 'coap' ? 'Timeout' : 'Unavailable', new URL(relay.address).host);
  });
}
