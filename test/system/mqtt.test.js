import mqtt from 'mqtt';
import { expect, onTestFinished, test } from 'vitest';
import { linkId, Offer } from '../../src/link/keys.js';
import { writePacket } from '../../src/link/packet.js';
import { exchange, MiB, transportSuite } from '../link/transport-suite.js';
import { openAuthority, refuses } from '../support/authority.js';
import { linkedPair, openLinks, readAll, TLS } from '../support/links.js';
import { eventually } from '../support/live.js';
import { startMosquitto } from '../support/mosquitto.js';

transportSuite('mqtt');

/** Another client of the broker, which hears everything. */
async function bystander({ url }) {
  const client = await mqtt.connectAsync(url, { protocolVersion: 5, reconnectPeriod: 0 });
  onTestFinished(() => client.endAsync(true));
  const heard = [];
  client.on('error', () => {}).on('message', (_topic, _payload, message) => heard.push(message));
  await client.subscribeAsync('#', { qos: 2 });
  return { client, heard };
}

test('every byte comes once and in order, though the broker is killed twice mid-stream', async () => {
  const { open, broker } = await linkedPair('mqtt');
  const link = await open();
  const { stream } = link[1];
  let [received, restarts] = [0, 0];
  stream.on('data', async ({ length }) => {
    received += length;
    if (restarts === 2 || received < (1 + 4 * restarts) * MiB) return;
    restarts++;
    await broker.restart();
  });
  await exchange(link, 12 * MiB);
  expect(restarts).toBe(2);
});

test('a subscriber to everything sees QoS 1, and neither data nor credentials', async () => {
  const { open, broker, dialler } = await linkedPair('mqtt');
  const { heard } = await bystander(broker);
  const [ours, theirs] = await open();
  const text = 'the patient is Ada Lovelace. '.repeat(5000);
  ours.stream.end(text);
  expect(String(await readAll(theirs.stream))).toBe(text);
  const all = () => Buffer.concat(heard.map(({ payload }) => payload));
  await eventually(() => all().length).toBeGreaterThan(text.length);
  expect(
    ['Lovelace', 'PTF-CII', 'PTF-PLC', 'PTF-MSG', dialler.id].filter((word) => all().includes(word)),
  ).toEqual([]);
  expect(new Set(heard.map(({ qos }) => qos))).toEqual(new Set([1]));
});

test('a client that publishes altered copies of every packet changes nothing', async () => {
  const { open, broker } = await linkedPair('mqtt');
  const link = await open();
  const { client } = await bystander(broker);
  let forged = 0;
  client.on('message', (topic, payload, { qos, properties }) => {
    if (qos === 0) return;
    const altered = Buffer.from(payload);
    altered[forged++ % altered.length] ^= 1;
    client.publish(topic, altered, { qos: 0, properties });
  });
  await exchange(link, 4 * MiB);
  expect(forged).toBeGreaterThan(0);
});

test("the listener answers only on its diallers' topics", async () => {
  const { broker } = await linkedPair('mqtt');
  const { client, heard } = await bystander(broker);
  const { bytes } = new Offer('dialler');
  const proper = `ptf/far/dialler/${'0'.repeat(32)}`;
  for (const responseTopic of ['valves/open', `${proper}/more`, proper])
    await client.publishAsync('ptf/far/listener', writePacket('hello', linkId(bytes), bytes), {
      qos: 1,
      properties: { responseTopic },
    });
  await eventually(() =>
    heard.map(({ topic }) => topic).filter((topic) => !topic.endsWith('listener')),
  ).toEqual([proper]);
});

test('a dial fails in time if nobody listens at the prefix', async () => {
  const address = `${(await startMosquitto()).url}/nobody`;
  const { links } = openLinks(await openAuthority(), { peers: [address], patienceMs: 500 });
  await refuses(links.dial(address), 'Timeout', address);
});

test('a broker with TLS and passwords is used, and no refusal shows a password', async () => {
  const { url } = await startMosquitto({ tls: TLS, login: ['ptf', 'p@ss word'] });
  const own = await openAuthority();
  const as = (password) => `${url.replace('//', `//ptf:${encodeURIComponent(password)}@`)}/site/a`;
  const { links: listener, accepted } = openLinks(own, { listen: [as('p@ss word')] });
  const [address] = await listener.listen();
  expect(address).toBe(`${url}/site/a`);
  const dial = (password, options) =>
    openLinks(own, { peers: [as(password)], ...options }).links.dial(address);

  const ours = await dial('p@ss word');
  await eventually(() => accepted.length).toBe(1);
  await exchange([ours, accepted[0]], 200_000);
  const { message } = await dial('guessed').catch((error) => error);
  expect(message).toMatch(/not authorized/i);
  expect(message).not.toContain('guessed');
  await refuses(dial('p@ss word', { tls: {} }), 'Unavailable', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
});
