// A real `ptf serve` with its default settings and its data on a disk, beside a fastify echo.
import { cpSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { TrustClient } from 'mpai-ptf/client';
import { anchorsOf, echoes, ISSUE, issuances, newInstance, trustRequests, verifications } from '../calls.js';
import { fill } from '../fill.js';
import { CONNECTIONS, dial, encode, loadRate, openConnection } from '../load.js';
import { check, latency, memory } from '../measure.js';
import { HAS_POSTGRES, newFolder, PROBED, startEcho, startOnPostgres, startService } from '../servers.js';

const LOAD = { warmUps: 2, rounds: 7, ms: 500 };
/** A round of issuance is long enough to hold a checkpoint, which a median of short ones would hide. */
const LONG = { warmUps: 1, rounds: 5, ms: 1800 };
const FEW = { warmUps: 0, rounds: 3 };

async function besideEcho(defer, starting, calls) {
  const [service, echo] = await Promise.all([starting, startEcho(defer)]);
  return {
    service,
    sides: {
      us: await loadRate(service, defer, await calls(service)),
      floor: await loadRate(echo, defer, echoes),
    },
  };
}

/** One request at a time, with the same client as the load. */
async function callerOf(service, defer) {
  const { send, close } = await openConnection(service.port);
  defer(close);
  const request = (path, body) => encode(path, body, service.token);
  const issue = () => send(request(ISSUE, newInstance()));
  const revocationOf = (plc) =>
    request('/v1/revocations', { credentialId: JSON.parse(plc).ProcessLifecycleCredentialID });
  return { send, request, issue, revocationOf };
}

async function revocationDelay(service, defer) {
  const { send, request, issue, revocationOf } = await callerOf(service, defer);
  let onUpdate = () => {};
  const anchors = await anchorsOf(service);
  const client = await TrustClient.connect({ url: service.url, anchors, onUpdate: () => onUpdate() });
  defer(() => client.close());
  const judge = (plc) => client.verifier.verifyLifecycleCredential(plc);
  let answered;

  async function input() {
    await answered;
    const plc = await issue();
    check(judge(plc).valid, 'the verdict before the revocation');
    return { plc, revocation: revocationOf(plc) };
  }
  const untilRefused = ({ plc, revocation }) =>
    new Promise((resolve, reject) => {
      onUpdate = () => judge(plc).reason === 'RevokedCredential' && resolve();
      answered = send(revocation).catch(reject);
    });
  const delay = latency(untilRefused, { input });
  return {
    us: (round) => delay(round).finally(() => answered),
    floor: latency(send, { input: () => request(ISSUE, newInstance()) }),
  };
}

/** Each is a row for SQLite, and one without a target for PostgreSQL. */
const ON_BOTH = [
  {
    name: 'issue',
    title: 'Issue over HTTP, durable and audited, 64 connections',
    unit: 'a second',
    target: { atLeast: 0.25 },
    plan: LONG,
    async setUp(starting, defer) {
      const { service, sides } = await besideEcho(defer, starting, issuances);
      const { token } = await service.call('/v1/tokens', { name: 'bench', scopes: ['issue'] });
      return { ...sides, 'API token': await loadRate(service, defer, await issuances(service, token)) };
    },
  },
  {
    name: 'trust',
    title: 'Trust Request to Response over HTTP, 64 connections',
    unit: 'a second',
    target: { atLeast: 0.15 },
    plan: LOAD,
    setUp: async (starting, defer) => (await besideEcho(defer, starting, trustRequests)).sides,
  },
  {
    name: 'revocation',
    title: 'Revocation call to refusal by a subscribed verifier, beside one issuance',
    unit: 'ms',
    target: { atMost: 3 },
    setUp: async (starting, defer) => revocationDelay(await starting, defer),
  },
];

const onSqlite = (row) => ({
  ...row,
  name: `service-${row.name}`,
  setUp: ({ defer }) => row.setUp(startService(defer), defer),
});

const onPostgres = (row) => ({
  ...row,
  name: `postgres-${row.name}`,
  title: `${row.title}, on PostgreSQL${HAS_POSTGRES ? '' : ': left out, since it is not installed'}`,
  target: undefined,
  plan: row.plan && LOAD,
  setUp: ({ defer }) => (HAS_POSTGRES ? row.setUp(startOnPostgres(defer), defer) : {}),
});

/** Two services on copies of a folder that holds a few PLCs. One of them gets a million more. */
function whenFull(name, title, plan, calls) {
  async function setUp({ brief, defer }) {
    const first = await startService(defer);
    const credentials = [];
    const issue = async () => credentials.push(await first.call(ISSUE, newInstance()));
    while (credentials.length < (brief ? 1 : 2048))
      await Promise.all(Array.from({ length: brief ? 1 : CONNECTIONS }, issue));
    await first.stop();
    const [copy, stored] = [newFolder(defer), brief ? 1000 : 1_000_000];
    cpSync(first.data, copy, { recursive: true });
    fill(first.data, stored);
    const [full, empty] = await Promise.all([first.data, copy].map((data) => startService(defer, { data })));
    check((await full.call('/v1/revocations')).Entries.length === stored / 10, 'the length of the list');
    const side = async (service) => loadRate(service, defer, await calls(service, credentials));
    return { us: await side(full), floor: await side(empty) };
  }
  return {
    name,
    title: `${title} over HTTP with a million stored credentials and 100,000 revoked, beside an empty database`,
    unit: 'a second',
    target: { atLeast: 0.8 },
    plan,
    setUp,
  };
}

/** Opens streams. Returns the function that resolves when all of them have brought a text. */
async function subscribe({ port }, defer, count) {
  let wanted;
  const hear = (text) =>
    new Promise((resolve) => (wanted = { text, resolve, missing: new Set(tails.keys()) }));
  const tails = Array.from({ length: count }, () => '');
  const listed = hear('event: list');
  for (const index of tails.keys()) {
    const socket = await dial(port, (text) => {
      const seen = tails[index] + text;
      tails[index] = seen.slice(-64);
      if (seen.includes(wanted.text)) wanted.missing.delete(index);
      if (wanted.missing.size === 0) wanted.resolve();
    });
    defer(() => socket.destroy());
    socket.write(encode('/v1/revocations/stream'));
  }
  await listed;
  return hear;
}

function bySubscribers(row, side) {
  return {
    ...row,
    target: { atMost: 10 },
    async setUp({ brief, defer }) {
      const [us, floor] = await Promise.all(
        (brief ? [20, 2] : [1000, 100]).map((count) => side(defer, count)),
      );
      return { us, floor };
    },
  };
}

export default [
  ...ON_BOTH.map(onSqlite),
  ...ON_BOTH.map(onPostgres),
  whenFull('service-full-issue', 'Issue', LONG, (service) => issuances(service)),
  // Short, to stay below the limit of 120,000 public requests a minute.
  whenFull('service-full-verify', 'Verify', { ...LOAD, ms: 400 }, (_, credentials) =>
    verifications(credentials),
  ),
  {
    name: 'service-memory',
    title: 'Resident memory of the idle service, beside a bare fastify server',
    unit: 'MiB',
    target: { atMost: 2 },
    plan: FEW,
    async setUp({ brief, defer }) {
      const servers = await Promise.all([
        startService(defer, { nodeFlags: PROBED }),
        startEcho(defer, PROBED),
      ]);
      await setTimeout(brief ? 0 : 2000);
      const [us, floor] = servers.map((server) => memory(async () => (await server.memory()).rss));
      return { us, floor };
    },
  },
  bySubscribers(
    {
      name: 'subscribers-time',
      title: 'Revocation call to the last of 1,000 subscribers, beside 100',
      unit: 'ms',
    },
    async (defer, count) => {
      const service = await startService(defer);
      const hear = await subscribe(service, defer, count);
      const { send, issue, revocationOf } = await callerOf(service, defer);
      const input = async () => {
        const plc = await issue();
        return { heard: hear(JSON.parse(plc).ProcessLifecycleCredentialID), revocation: revocationOf(plc) };
      };
      return latency(({ heard, revocation }) => Promise.all([heard, send(revocation)]), { input });
    },
  ),
  bySubscribers(
    {
      name: 'subscribers-memory',
      title: 'Live memory that 1,000 subscribers add, beside 100',
      unit: 'MiB',
      plan: FEW,
    },
    async (defer, count) => {
      const service = await startService(defer, { nodeFlags: ['--expose-gc', ...PROBED] });
      const live = () => service.memory().then(({ heapUsed, external }) => heapUsed + external);
      // The first ones also pay for compiling the route.
      await subscribe(service, defer, 10);
      await live();
      const before = await live();
      await subscribe(service, defer, count);
      return memory(async () => (await live()) - before);
    },
  ),
];
