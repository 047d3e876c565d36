import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { request } from 'node:https';
import { connect, createServer } from 'node:net';
import coap from 'coap';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { readAddress } from '../../src/link/address.js';
import { linkId, Offer } from '../../src/link/keys.js';
import { writePacket } from '../../src/link/packet.js';
import { Session } from '../../src/link/session.js';
import * as coapTransport from '../../src/link/transports/coap.js';
import { Assembly, writeBlock } from '../../src/link/transports/coap-blocks.js';
import * as mqttTransport from '../../src/link/transports/mqtt.js';
import { Outbox } from '../../src/link/transports/outbox.js';
import { refuses } from '../support/authority.js';
import { issueCertificate } from '../support/certificates.js';
import { auditRecords } from '../support/index.js';
import { closing, linkedPair, openLinks, TLS } from '../support/links.js';
import { addressOf, eventually, listen } from '../support/live.js';
import { freePort } from '../support/ports.js';
import { exchange, PATIENCE, skip, transportSuite } from './transport-suite.js';

describe.each(['https', 'wss', 'coap'])('%s', transportSuite);

test.each(['https', 'wss'])('%s refuses a certificate from another CA', async (scheme) => {
  const { dial } = await linkedPair(scheme, {
    dialler: { tls: { ca: issueCertificate({ ca: true, subject: 'other' }).pem } },
  });
  await refuses(dial(), 'Unavailable', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
});

test('a listener of one protocol is not taken for another', async () => {
  const { near, bound } = await linkedPair('wss');
  const address = bound.replace('wss', 'https');
  await refuses(openLinks(near, { peers: [address] }).links.dial(address), 'Unavailable', 'status 426');
});

test('a broker that repeats the Response Topic of a message has that one ignored', async () => {
  const topic = Buffer.from(`p/dialler/${'0'.repeat(32)}`);
  const publish = (times) => {
    const properties = Array(times)
      .fill([0x08, 0, topic.length, ...topic])
      .flat();
    const body = [0, 1, 0x70, properties.length, ...properties, times];
    return [0x30, body.length, ...body];
  };
  const broker = createServer((socket) =>
    socket.on('data', ([type, , ...id]) => {
      if (type === 0x10) socket.write(Buffer.of(0x20, 3, 0, 0, 0));
      if (type === 0x82) socket.write(Buffer.of(0x90, 4, id[0], id[1], 0, 1, ...publish(2), ...publish(1)));
    }),
  );
  const at = readAddress(`mqtt://127.0.0.1:${new URL((await listen(broker)).url).port}/p`);
  const heard = [];
  const context = { tls: {}, patienceMs: 30_000 };
  const listener = await mqttTransport.listen(
    at,
    context,
    ([times]) => heard.push(times),
    new AbortController().signal,
  );
  onTestFinished(() => listener.close());
  await eventually(() => heard).toEqual([1]);
});

test('a connection that dies in silence is replaced', async () => {
  const { open, relay } = await linkedPair('ws', { relayed: {}, dialler: { patienceMs: PATIENCE } });
  const link = await open();
  relay.freeze();
  const exchanged = exchange(link, 1000);
  skip(PATIENCE / 3);
  await exchanged;
  expect(relay.connections()).toBeGreaterThan(1);
});

test('a link fails clearly when the far process has been restarted, and a new one opens', async () => {
  const { near, far, bound, listener, relay, open, dial } = await linkedPair('ws', {
    relayed: {},
    dialler: { patienceMs: PATIENCE },
    listener: { listen: [`ws://127.0.0.1:${await freePort()}`] },
  });
  const [{ stream }] = await open();
  relay.cut();
  await listener.close();
  const { links } = openLinks(far, { listen: [bound], admit: [near.name] });
  await links.listen();
  const disowned = vi.spyOn(Session.prototype, 'disown');
  onTestFinished(() => disowned.mockRestore());
  relay.mend();
  await eventually(() => disowned.mock.calls.length).toBeGreaterThan(0);
  skip(PATIENCE);
  expect(await closing(stream)).toMatchObject({
    code: 'Unavailable',
    message: expect.stringContaining('restarted'),
  });
  expect((await dial()).peer.id).toBe(links.id);
});

describe('strangers', () => {
  test('who only say hello are dropped, oldest first, and counted; links still open', async () => {
    const { far, bound, open } = await linkedPair('ws');
    const socket = new WebSocket(bound, 'mpai-ptf-link');
    onTestFinished(() => socket.terminate());
    await once(socket, 'open');
    for (const rubbish of [
      'text',
      Buffer.alloc(0),
      Buffer.of(1, 2),
      writePacket('hello', linkId(Buffer.alloc(64)), Buffer.alloc(64)),
    ])
      socket.send(rubbish);
    for (let count = 0; count < 300; count++) {
      const { bytes } = new Offer('dialler');
      const hello = writePacket('hello', linkId(bytes), bytes);
      socket.send(hello);
      expect((await once(socket, 'message'))[0]).toHaveLength(hello.length);
    }
    await far.authority.prune();
    expect(
      (await auditRecords(far.authority)).filter(({ Operation }) => /Link|Count/.test(Operation)),
    ).toMatchObject([{ Details: { CapacityExceeded: 300 - 256 } }]);
    await exchange(await open(), 1000);
  });

  test('lose their oldest connections, and a link keeps its own', async () => {
    const { bound, open, relay } = await linkedPair('ws', { relayed: {} });
    const link = await open();
    const sockets = [];
    onTestFinished(() => sockets.map((socket) => socket.destroy()));
    for (let count = 0; count < 260; count++) {
      sockets.push(connect(addressOf(bound)).on('error', () => {}));
      await once(sockets.at(-1), 'connect');
    }
    await eventually(() => sockets.filter(({ destroyed }) => destroyed).length).toBe(4);
    await exchange(link, 1000);
    expect(relay.connections()).toBe(1);
  });

  test('are cut off for a packet that is too large', async () => {
    const socket = new WebSocket((await linkedPair('ws')).bound, 'mpai-ptf-link');
    await once(socket, 'open');
    socket.on('error', () => {}).send(Buffer.alloc(65_537));
    expect([1006, 1009]).toContain(await new Promise((resolve) => socket.on('close', resolve)));

    const headers = { 'content-type': 'application/vnd.mpai-ptf.link' };
    const post = request((await linkedPair('https')).bound, {
      method: 'POST',
      headers,
      ca: TLS.ca,
      agent: false,
    });
    post.on('error', () => {}).flushHeaders();
    const [response] = await once(post, 'response');
    post.write(Buffer.of(0, 1, 0, 1));
    expect((await once(response, 'error'))[0].code).toBe('ECONNRESET');
  });

  test('cannot disturb a CoAP listener with rubbish', async () => {
    const { bound, open } = await linkedPair('coap');
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => socket.close());
    for (let length = 0; length < 200; length++) {
      const datagram = Buffer.concat([Buffer.of(0x40 + (length % 64), length % 3), randomBytes(length)]);
      await new Promise((sent) => socket.send(datagram, addressOf(bound).port, '127.0.0.1', sent));
    }
    await exchange(await open(), 5000);
  });
});

describe('CoAP', () => {
  const { signal } = new AbortController();

  test("takes a block-wise request from the coap package's client", async () => {
    const packets = [];
    const listener = await coapTransport.listen(
      readAddress('coap://127.0.0.1:0'),
      {},
      (packet) => packets.push(packet),
      signal,
    );
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => Promise.all([listener.close(), socket.close()]));
    const post = new coap.Agent({ socket }).request({
      hostname: '127.0.0.1',
      port: listener.port,
      method: 'POST',
    });
    const payload = randomBytes(5000);
    post.setOption('Block1', Buffer.of(5));
    const [response] = await once(post.end(payload), 'response');
    expect([response.code, packets]).toEqual(['2.04', [payload]]);
  });

  test('blocks are bounded in number, size and order', () => {
    const assembly = new Assembly();
    const block = Buffer.alloc(1024);
    const add = (transfer, number, more = true, bytes = block) =>
      assembly.add(transfer, writeBlock(number, more), bytes).code;
    expect([add('a', 1), add('a', 0), add('a', 0), add('a', 2), add('a', 1, true, Buffer.alloc(5))]).toEqual([
      '4.08',
      '2.31',
      '2.31',
      '4.08',
      '4.00',
    ]);
    expect(assembly.add('a', Buffer.of(0xff, 0xff, 0xf6), block).code).toBe('4.13');
    for (let count = 0; count < 512; count++) add(`other ${count}`, 0);
    expect([add('a', 1, false), add('other 0', 1, false)]).toEqual(['4.08', '2.04']);
  });
});

test('an outbox sends a few at a time, in order, and drops what has no room', async () => {
  const outbox = new Outbox(2);
  const started = [];
  for (let count = 0; count < 10; count++)
    outbox.add(Buffer.alloc(744), 4000, async () => started.push(count));
  expect(started).toEqual([0, 1]);
  await outbox.drain();
  expect(started).toEqual([0, 1, 2, 3]);
});
