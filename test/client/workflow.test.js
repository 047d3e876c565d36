import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Receiver, WebSocket } from 'ws';
import { startRemoteRun } from '../../src/client/workflow.js';
import { MINUTE } from '../../src/encoding/time.js';
import { Verifier } from '../../src/verify/index.js';
import { AIFU, IN, maasService, OUT, outcome } from '../http/maas.js';
import { ADMIN } from '../support/authority.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { auditRecords } from '../support/index.js';
import { addressOf, eventually, heldAnchor, listen, splice, subscribe } from '../support/live.js';
import { refusal } from '../support/workflows.js';

/** A proxy that keeps all that passes, with WebSocket messages unmasked, as the service has them. */
async function record(service) {
  const [plain, linked] = [[], []];
  const { url } = await listen(
    createServer((near) => {
      const far = connect(addressOf(service.url));
      const [up, down] = [true, false].map((isServer) =>
        new Receiver({ isServer }).on('message', (data) => linked.push(data)),
      );
      let upgraded = false;
      near.on('data', (chunk) => (upgraded ? up.write(Buffer.from(chunk)) : plain.push(chunk)));
      far.on('data', (chunk) => {
        if (upgraded) return down.write(Buffer.from(chunk));
        upgraded = String(chunk).startsWith('HTTP/1.1 101');
        plain.push(chunk);
      });
      splice(near, far);
    }),
  );
  return {
    url,
    plain: () => Buffer.concat(plain).toString(),
    linked: () => Buffer.concat(linked).toString(),
  };
}

async function setUp(options) {
  const service = await maasService(options);
  const wire = await record(service);
  const { client } = await subscribe(service, { url: wire.url });
  const token = await service.tokenFor('acme');
  return {
    ...service,
    wire,
    client,
    token,
    start: (name) => client.startWorkflow(name, { token }),
    /** The path of a run, which only the wire tells. */
    pathOf: ({ id }) => `/${/AIFU\/([\w-]+)\/Link/.exec(wire.plain())[1]}/MODULE/${id}`,
  };
}

/** The status of an attempt to open a link. */
async function openLink({ url }, path, token) {
  const socket = new WebSocket(url + AIFU + path, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });
  onTestFinished(() => socket.terminate());
  return new Promise((resolve) => {
    socket.on('error', () => {}).once('open', () => resolve(101));
    socket.once('unexpected-response', (_, { statusCode }) => resolve(statusCode));
  });
}

test('values go there and back, and the service gets only ciphertext', async () => {
  const { start, wire, as, token, pathOf, log, authority } = await setUp();
  const run = await start('Shout');
  await run.write('In', 'secret words');
  expect(await outcome(as(token).get(pathOf(run) + OUT))).toBe('403 NotAuthorised');
  expect(await outcome(as(token).post(pathOf(run) + IN, 'forged'))).toBe('403 NotAuthorised');
  expect(await run.read('Out')).toBe('SECRET WORDS');

  await run.pause();
  const held = run.write('In', 'secret'.repeat(50_000));
  await run.resume();
  await held;
  await run.stop();
  expect(await run.read('Out')).toBe('SECRET'.repeat(50_000));
  expect(await run.read('Out')).toBeUndefined();
  expect(await outcome(as(token).get(pathOf(run)))).toBe('404 NotFound');

  expect(wire.linked().match(/AES-256-GCM/g).length).toBeGreaterThanOrEqual(4);
  expect(new Set(wire.linked().match(/(?<="Transmission":{[^}]*"Protocol":")\w+/g))).toEqual(
    new Set(['WebSocket']),
  );
  expect(wire.linked().length).toBeGreaterThan(500_000);
  const kept = JSON.stringify([log, await auditRecords(authority)]);
  expect(/secret/i.test(wire.plain() + wire.linked() + kept)).toBe(false);
  expect(kept).not.toContain(token);
});

test('an Exchange runs round by round, with one token for each plane', async () => {
  const { client, tokenFor, as, pathOf } = await setUp();
  const [token, dataToken] = [await tokenFor('acme', ['workflows']), await tokenFor('acme', ['data'])];
  const run = await client.startWorkflow('Repeat', { token, dataToken });
  expect(await outcome(as(dataToken).post(pathOf(run) + IN, 'forged'))).toBe('403 NotAuthorised');
  expect(await run.exchange({ In: 'ab', Times: 2 })).toEqual({ Out: 'abab', Round: 1 });
  await expect(run.exchange({ In: 'ab', Times: 'two' })).rejects.toEqual(refusal('WrongDataType'));
  await expect(run.write('In', 'ab')).rejects.toEqual(refusal('InvalidArgument'));
  expect(await run.exchange({ In: 'c', Times: 1 })).toEqual({ Out: 'c', Round: 2 });
  await run.stop();
});

test('over mutual TLS, ending the inputs ends the outputs', async () => {
  const ca = issueCertificate({ subject: 'ca', ca: true });
  const showing = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
  const service = await maasService({ tls: { ...showing(issueServerCertificate(ca)), clientCa: ca.pem } });
  const { client } = await subscribe(service, {
    tls: { ...showing(issueClientCertificate(ca)), ca: ca.pem },
  });
  const run = await client.startWorkflow('Shout', { token: await service.tokenFor() });
  await run.write('In', 'last');
  run.end();
  expect([await run.read('Out'), await run.read('Out')]).toEqual(['LAST', undefined]);
  await run.stop();
});

test("a link opens only for the tenant's data token, and only once", async () => {
  const service = await maasService();
  const { as, tokenFor } = service;
  const token = await tokenFor('acme');
  const controller = await as(token).create();
  const link = `/${controller}/Link/mine`;
  const stranger = await tokenFor('other');
  expect(await openLink(service, link)).toBe(401);
  expect(await openLink(service, link, `${token}x`)).toBe(401);
  expect(await openLink(service, link, await tokenFor('acme', ['workflows']))).toBe(403);
  expect(await openLink(service, link, stranger)).toBe(404);
  expect(await openLink(service, link, token)).toBe(101);
  expect(await openLink(service, link, token)).toBe(409);
  expect(await outcome(as(token).get(`${link}-plain`))).toBe('400 MalformedRequest');
  for (const instance of [controller, await as(stranger).create()]) {
    const answer = as(stranger).post(`/${instance}/MODULE/Start`, { module: 'Shout', link: 'mine' });
    expect(await outcome(answer)).toBe('404 NotFound');
  }
});

test('a start that is refused says why, and deletes its instance', async () => {
  const { client, token, tokenFor, wire } = await setUp();
  const attempts = [
    ['NotFound', 'Shouts', { token }],
    ['Forbidden', 'Shout', { token: await tokenFor('acme', ['workflows']) }],
    ['Unauthorized', 'Shout', { token, dataToken: 'wrong' }],
    ['NotFound', 'Shout', { token, dataToken: await tokenFor('other') }],
  ];
  for (const [code, ...call] of attempts)
    await expect(client.startWorkflow(...call)).rejects.toEqual(refusal(code));
  expect(wire.plain().match(/DELETE \/MPAI/g)).toHaveLength(attempts.length);
});

test('a service whose anchor the client does not trust gets nothing', async () => {
  const { url, clock, tokenFor } = await maasService();
  const verifier = new Verifier({
    anchors: [heldAnchor('other', clock).json],
    revocations: 'skip-revocation-check',
    clock,
  });
  await expect(startRemoteRun({ url, verifier }, 'Shout', { token: await tokenFor() })).rejects.toEqual(
    refusal('UntrustedAnchor'),
  );
});

test('a run that fails gives its reason, also after a long silence', async () => {
  const { start, as, clock, authority } = await setUp({ idleMs: MINUTE });
  const run = await start('Fail');
  const abandoned = await as().start('Shout');
  clock.advance(2 * MINUTE);
  const ended = ({ Target, Details }) =>
    Target === `Shout/A/${abandoned.id}` && Details?.state === 'Terminated';
  await eventually(async () => (await auditRecords(authority)).some(ended)).toBe(true);
  await run.write('In', 'secret');
  await expect(run.read('Out')).rejects.toEqual(refusal('WorkflowStopped', /^(?!.*secret).*ModuleFailed/));
});

test('revoking the token that opened its link ends a run', async () => {
  const { client, token, authority } = await setUp();
  const data = await authority.tokens.create({ name: 'n', scopes: ['data'], tenant: 'acme' }, ADMIN);
  const run = await client.startWorkflow('Shout', { token, dataToken: data.token });
  await run.write('In', 'before');
  expect(await run.read('Out')).toBe('BEFORE');
  await authority.tokens.revoke(data.tokenId, ADMIN);
  await expect(run.read('Out')).rejects.toEqual(refusal('WorkflowStopped'));
});

test('a client that hangs up ends its run', async () => {
  const service = await maasService();
  const caller = service.as(await service.tokenFor('acme'));
  const controller = await caller.create();
  const headers = { authorization: `Bearer ${await service.tokenFor('acme')}` };
  const socket = new WebSocket(`${service.url}${AIFU}/${controller}/Link/mine`, { headers });
  await once(socket, 'open');
  socket.once('message', () => socket.terminate());
  const answer = caller.post(`/${controller}/MODULE/Start`, { module: 'Shout', link: 'mine' });
  expect(await outcome(answer)).toMatch(/^409 /);
});
