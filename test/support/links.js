import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { Links } from '../../src/link/links.js';
import { ADMIN, openAuthority } from './authority.js';
import { issueCertificate, issueServerCertificate } from './certificates.js';
import { manualClock } from './index.js';
import { eventually, listen, liveService, splice } from './live.js';
import { startMosquitto } from './mosquitto.js';

export const PROTOCOLS = { https: 'HTTPS', wss: 'WebSocket', ws: 'WebSocket', mqtt: 'MQTT', coap: 'CoAP' };

const ca = issueCertificate({ ca: true });
const server = issueServerCertificate(ca);
/** The `tls` option for both ends of a link on loopback. */
export const TLS = { cert: server.pem, key: server.keyPem, ca: ca.pem };

export const anchorOf = async ({ authority }) => (await authority.anchors.list()).anchors[0];

/** Has `one` trust `other`'s anchor. Returns the name by which it then knows that authority. */
export async function trust(one, other, terms = {}) {
  return (await one.authority.anchors.trust(await anchorOf(other), terms, ADMIN)).AnchorID;
}

/**
 * Two authorities on one clock that trust each other. Each has `authority`, and `name`, by which the other
 * knows it. With `lists` they are whole services, started with `options`, that follow each other's revocations.
 */
export async function federated({ lists = false, clock = manualClock(), ...options } = {}) {
  const open = lists ? liveService : openAuthority;
  const pair = [await open({ clock, ...options }), await open({ clock, ...options })];
  for (const [one, other] of [pair, pair.toReversed()]) {
    other.name = await trust(one, other, lists ? { revocations: `${other.url}/v1/revocations` } : {});
    if (!lists) continue;
    const witness = await other.issue(`witness of ${other.name}`);
    await eventually(() => one.judge(witness)).toBe('valid');
  }
  return pair;
}

/** An address to listen at. For `mqtt` it starts a broker, so that belongs in test/system. */
export async function listenAddress(scheme) {
  if (scheme !== 'mqtt') return { address: `${scheme}://127.0.0.1:0` };
  const broker = await startMosquitto();
  return { address: `${broker.url}/ptf/far`, broker };
}

/**
 * A relay in front of a bound address of any transport; dial its `address` instead. After `cut` nothing passes
 * until `mend`. `cutAfter(bytes)` resolves once that many more have passed and it has cut. `freeze` leaves the
 * present TCP connections open but deaf. `seen` is all that has passed, if `record` is set.
 */
export async function startRelay(target, { record = false } = {}) {
  const url = new URL(target);
  const state = { open: true, left: Number.POSITIVE_INFINITY, connections: 0 };
  const seen = [];
  const cut = () => {
    state.open = false;
    carrier.dropAll();
  };
  const count = (bytes) => {
    if (record) seen.push(bytes);
    state.left -= bytes.length;
    if (state.left > 0) return;
    state.left = Number.POSITIVE_INFINITY;
    cut();
    state.reached();
  };
  const carrier = await (url.protocol === 'coap:' ? relayUdp : relayTcp)(Number(url.port), state, count);
  url.port = carrier.port;
  return {
    address: url.href,
    seen,
    connections: () => state.connections,
    cut,
    cutAfter: (left) => new Promise((reached) => Object.assign(state, { left, reached })),
    mend: () => Object.assign(state, { open: true }),
    freeze: carrier.freeze,
  };
}

async function relayTcp(port, state, count) {
  const sockets = [];
  const { url, dropAll } = await listen(
    createServer({ noDelay: true }, (near) => {
      if (!state.open) return near.destroy();
      const far = connect({ host: '127.0.0.1', port, noDelay: true });
      state.connections++;
      splice(near, far);
      sockets.push(near.on('data', count), far.on('data', count));
    }),
  );
  const freeze = () => {
    for (const socket of sockets) socket.unpipe().pause();
  };
  return { port: new URL(url).port, dropAll, freeze };
}

/** A cut forgets its ports, as a restarted router would, so the dialler comes back from another. */
async function relayUdp(port, state, count) {
  const near = createSocket('udp4');
  const fars = new Map();
  const pass = (socket, datagram, to) => {
    if (!state.open) return;
    socket.send(datagram, to, '127.0.0.1', () => {});
    count(datagram);
  };
  const dropAll = () => {
    for (const far of fars.values()) far.close();
    fars.clear();
  };
  near.on('message', (datagram, from) => {
    if (!state.open) return;
    if (!fars.has(from.port)) {
      state.connections++;
      const far = createSocket('udp4', (answer) => pass(near, answer, from.port));
      fars.set(from.port, far.bind(0, '127.0.0.1'));
    }
    pass(fars.get(from.port), datagram, port);
  });
  await once(near.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    state.open = false;
    dropAll();
    near.close();
  });
  return { port: near.address().port, dropAll };
}

/** Links that are closed when the test ends. `accepted` fills with those that others open. */
export function openLinks({ authority }, options) {
  const accepted = [];
  const links = new Links(authority, { tls: TLS, ...options }, (link) => accepted.push(link));
  onTestFinished(() => links.close());
  return { links, accepted };
}

/**
 * A Controller of `near` that may dial one of `far`, through a relay if `relayed` gives its options.
 * `open()` gives both ends of a new link. Other options go to both, and `dialler` and `listener` to one.
 */
export async function linkedPair(scheme, { authorities, relayed, dialler, listener, ...options } = {}) {
  const [near, far] = authorities ?? (await federated());
  const { address, broker } = await listenAddress(scheme);
  const answering = openLinks(far, { listen: [address], admit: [near.name], ...options, ...listener });
  const [bound] = await answering.links.listen();
  const relay = relayed && (await startRelay(bound, relayed));
  const peer = relay?.address ?? bound;
  const { links } = openLinks(near, { peers: [`${peer}#${far.name}`], ...options, ...dialler });
  const dial = (choices) => links.dial(peer, choices);
  const open = async () => {
    const ours = await dial();
    await eventually(() => answering.accepted.length).toBeGreaterThan(0);
    return [ours, answering.accepted.shift()];
  };
  return {
    near,
    far,
    broker,
    relay,
    bound,
    dialler: links,
    listener: answering.links,
    accepted: answering.accepted,
    dial,
    open,
  };
}

/** All that a stream gives until its end. Unlike `for await`, it leaves the stream to close by itself. */
export function readAll(stream) {
  const chunks = [];
  return new Promise((resolve, reject) => {
    if (stream.errored) reject(stream.errored);
    stream.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
    stream.on('end', () => resolve(Buffer.concat(chunks)));
  });
}

/** The error with which a stream closes, or null. */
export async function closing(stream) {
  if (!stream.closed) await new Promise((resolve) => stream.once('close', resolve));
  return stream.errored;
}
