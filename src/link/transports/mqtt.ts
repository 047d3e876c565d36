import type { Socket } from 'node:net';
import mqtt, { type IConnackPacket } from 'mqtt';
import { randomBytes } from '../../crypto/random.js';
import { SECOND } from '../../encoding/time.js';
import { pause, unlessAborted } from '../../waiting.js';
import { withDeadline } from '../deadline.js';
import { BACKLOG, type Context, type Endpoint, PACKET_BYTES, type Transport } from '../transport.js';
import { Outbox } from './outbox.js';

// Each packet is one message at QoS 1. A dialler names its own topic as the Response Topic.

const MOST_UNCONFIRMED = 64;
/** Room for the topics and properties around a packet. */
const ENVELOPE_BYTES = 4096;
const RETRY_MS = 500;

const listenerTopic = ({ path }: Endpoint): string => `${path.slice(1)}/listener`;
const diallerTopics = ({ path }: Endpoint): string => `${path.slice(1)}/dialler/`;

interface Subscription {
  publish(topic: string, packet: Uint8Array, responseTopic?: string): void;
  readonly ended: Promise<void>;
  close(): Promise<void>;
}

export const listen: Transport['listen'] = async (at, context, receive, starting) => {
  const closing = new AbortController();
  const prefix = diallerTopics(at);
  let current: Subscription | undefined;
  const join = async (signal: AbortSignal): Promise<void> => {
    current = await subscribe(at, context, listenerTopic(at), signal, (packet, topic = '') => {
      // Otherwise anyone could have this client publish wherever the broker lets it.
      if (topic.startsWith(prefix) && /^[0-9a-f]{32}$/.test(topic.slice(prefix.length)))
        receive(packet, { send: (answer) => current?.publish(topic, answer) });
    });
  };
  const stay = async (): Promise<void> => {
    while (!closing.signal.aborted) {
      if (current) await unlessAborted(current.ended, closing.signal).catch(() => {});
      await pause(RETRY_MS, closing.signal);
      await withDeadline(context.patienceMs, at.url, [closing.signal], join).catch(() => {});
    }
  };
  await join(starting);
  const staying = stay();
  return {
    port: at.port,
    async close() {
      closing.abort();
      await staying;
      await current?.close();
    },
  };
};

export const connect: Transport['connect'] = async (to, context, receive, signal) => {
  const own = diallerTopics(to) + randomBytes(16).toString('hex');
  const { publish, ended, close } = await subscribe(to, context, own, signal, receive);
  return { send: (packet) => publish(listenerTopic(to), packet, own), ended, close };
};

/** One connection, without a session at the broker: what is lost between two is sent again from above. */
async function subscribe(
  { host, port, secure, login }: Endpoint,
  { tls, patienceMs }: Context,
  topic: string,
  signal: AbortSignal,
  receive: (packet: Buffer, responseTopic?: string) => void,
): Promise<Subscription> {
  const client = mqtt.connect({
    ...login,
    ...(secure && tls),
    protocol: secure ? 'mqtts' : 'mqtt',
    host,
    port,
    protocolVersion: 5,
    clientId: `ptf${randomBytes(10).toString('hex')}`,
    reconnectPeriod: 0,
    connectTimeout: 2 * patienceMs,
    keepalive: Math.ceil(patienceMs / 4 / SECOND),
    properties: { maximumPacketSize: PACKET_BYTES.MQTT + ENVELOPE_BYTES },
    // Its debugging output would show the password.
    log: () => {},
  });
  const ended = new Promise<void>((resolve) => client.once('close', resolve)).then(
    () => void client.end(true),
  );
  const failed = new Promise<never>((_, reject) => {
    client.on('error', (error) =>
      reject('code' in error && typeof error.code === 'number' ? new Error(error.message) : error),
    );
    void ended.then(() => reject(new Error('the broker hung up')));
  });
  const step = <T>(wait: Promise<T>): Promise<T> => unlessAborted(Promise.race([wait, failed]), signal);
  failed.catch(() => client.stream.destroy());
  client.on('message', (_, packet, { properties }) => {
    // Whatever its types say, the parser gives a list for a property that a broker repeats.
    const responseTopic: unknown = properties?.responseTopic;
    receive(packet, typeof responseTopic === 'string' ? responseTopic : undefined);
  });
  try {
    const { properties } = await step(
      new Promise<IConnackPacket>((resolve) => client.once('connect', resolve)),
    );
    (client.stream as Socket).setNoDelay(true);
    await step(client.subscribeAsync(topic, { qos: 1, rh: 2 }));
    const outbox = new Outbox(Math.min(properties?.receiveMaximum ?? MOST_UNCONFIRMED, MOST_UNCONFIRMED));
    return {
      ended,
      publish(to, packet, responseTopic) {
        const options = { qos: 1, ...(responseTopic && { properties: { responseTopic } }) } as const;
        const bytes = Buffer.from(packet.buffer, packet.byteOffset, packet.length);
        if (client.connected) outbox.add(packet, BACKLOG.peer, () => client.publishAsync(to, bytes, options));
      },
      async close() {
        if (client.connected) await outbox.drain();
        client.stream.destroy();
        await ended;
      },
    };
  } catch (error) {
    client.stream.destroy();
    throw error;
  }
}
