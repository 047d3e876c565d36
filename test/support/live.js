import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { TrustClient } from '../../src/client/index.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { DAY, formatTime, HOUR, MINUTE } from '../../src/encoding/time.js';
import { createTrustAnchor } from '../../src/objects/anchor.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { createRecovery } from '../../src/objects/recovery.js';
import { signStatement } from '../../src/objects/statement.js';
import { ADMIN } from './authority.js';
import { startService } from './service.js';

export const eventually = (read) => expect.poll(read, { interval: 5, timeout: 60_000 });
export const party = (id) => ({ id, signer: generateSigner() });
export const reasonOf = (verifier, object) => verifier.verifyAnyObject(object).reason ?? 'valid';

/** A service, with shorthands for its operator. */
export async function liveService(options) {
  const service = await startService(options);
  const { authority, clock } = service;
  return {
    ...service,
    anchor: async () => (await authority.anchors.list()).anchors[0],
    issue: (instanceId, state = 'Created', more = {}) =>
      authority.issueLifecycle({ instanceId, state, ...more }, ADMIN),
    judge: async (object) => (await authority.verify(object)).reason ?? 'valid',
    revoke: (what) => authority.revoke(what, ADMIN),
    rotateNow: () => authority.anchors.rotate({ immediate: true }, ADMIN),
    recover: (key, { recoveryRequest }) =>
      authority.anchors.recover(createRecovery(key, recoveryRequest), ADMIN),
    async restart() {
      await service.close();
      return liveService({ ...options, data: service.data, clock });
    },
  };
}

/** A client that is given only the service's present anchor. */
export async function subscribe(service, options) {
  const errors = [];
  const client = await TrustClient.connect({
    url: service.url,
    anchors: [await service.anchor()],
    clock: service.clock,
    onError: ({ code }) => errors.push(code),
    ...options,
  });
  onTestFinished(() => client.close());
  return { client, errors, judge: (object) => reasonOf(client.verifier, object) };
}

/** Listens on a free loopback port until the test ends. */
export async function listen(server, scheme = 'http') {
  const sockets = new Set();
  const dropAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    dropAll();
  });
  return { url: `${scheme}://127.0.0.1:${server.address().port}`, dropAll };
}

export const addressOf = (url) => ({ host: '127.0.0.1', port: Number(new URL(url).port) });

export function splice(one, other) {
  for (const [from, to] of [
    [one, other],
    [other, one],
  ])
    from
      .on('error', () => {})
      .on('close', () => to.destroy())
      .pipe(to);
}

/** A TCP proxy in front of a service. Once cut, it lets nothing through until it is pointed at one again. */
export async function startProxy(service) {
  let target = service;
  const { url, dropAll } = await listen(
    createServer((socket) => (target ? splice(socket, connect(addressOf(target.url))) : socket.destroy())),
  );
  return {
    url,
    cut() {
      target = undefined;
      dropAll();
    },
    pointAt(next) {
      target = next;
    },
  };
}

/** An anchor whose key the test holds, and so can sign anything with, as its owner or as a thief. */
export function heldAnchor(id, clock, life = 365 * DAY) {
  const self = party(id);
  const { publicKey } = self.signer;
  const json = createTrustAnchor({ id, publicKey, notBefore: clock() - DAY, notAfter: clock() + life });
  const listing = () => ({
    Epoch: 1,
    Number: 0,
    IssuedAt: formatTime(clock()),
    ExpiresAt: formatTime(clock() + 10 * MINUTE),
    Entries: [],
  });
  return {
    ...self,
    json,
    issue(instanceId = 'a') {
      const now = clock();
      const terms = { id: 'plc', issuer: self, issuerName: id, now, edition: 'prose' };
      return signLifecycleCredential(
        { ...terms, notBefore: now, notAfter: now + HOUR },
        instanceId,
        'Running',
      );
    },
    names: (successor) =>
      signStatement(self, {
        Type: 'mpai-ptf/succession',
        Acceptance: signStatement(successor, {
          Type: 'mpai-ptf/succession-acceptance',
          PredecessorID: id,
          PredecessorFingerprint: publicKey.fingerprint,
          Successor: successor.json,
        }),
      }),
    withdrawal: signStatement(self, { Type: 'mpai-ptf/anchor-withdrawal' }),
    list: ({ Successions = [], Withdrawals = [], Recoveries = [], ...members } = {}) =>
      signStatement(self, {
        Type: 'mpai-ptf/revocation-list',
        ...listing(),
        History: { Successions, Withdrawals, Recoveries },
        ...members,
      }),
    change: (members) =>
      signStatement(self, { Type: 'mpai-ptf/revocation-change', ...listing(), ...members }),
  };
}

export const recoveryOf = (key, replaced, successor) =>
  createRecovery(key, { Replaces: replaced.map(({ id }) => id), Successor: successor.json });
