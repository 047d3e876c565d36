import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { TrustClient } from '../../src/client/index.js';
import { DAY, SECOND } from '../../src/encoding/time.js';
import { idOf, refuses } from '../support/authority.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { manualClock } from '../support/index.js';
import {
  eventually,
  heldAnchor,
  listen,
  liveService,
  reasonOf,
  startProxy,
  subscribe,
} from '../support/live.js';
import { followRevocations } from '../support/service.js';

test.each([
  ['a credential', 'RevokedCredential', (plc) => ({ credentialId: idOf(plc) })],
  ['an instance', 'RevokedCredential', () => ({ instanceId: 'a' })],
  ['an anchor', 'UntrustedCredentialIssuer', (plc) => ({ anchorId: plc.Issuer.KeyID })],
])(
  'list, status, stream, client and online verdict agree on the revocation of %s',
  async (_, reason, what) => {
    const service = await liveService();
    const [{ judge }, target] = [await subscribe(service), await service.issue('a')];
    await service.rotateNow();
    const [other, next] = [await service.issue('b'), await followRevocations(service.url)];
    const get = async (path) => (await service.call('GET', path)).body;
    const views = async (plc) => [
      (await get(`/v1/status/${encodeURIComponent(idOf(plc))}`)).Status,
      (await service.call('POST', '/v1/verify', plc)).body.reason ?? 'valid',
    ];
    await eventually(() => [judge(target), judge(other)]).toEqual(['valid', 'valid']);
    expect([await views(target), (await next()).Entries]).toEqual([['Good', 'valid'], []]);

    expect((await service.call('POST', '/v1/revocations', what(target))).status).toBe(201);
    const entries = [{ CredentialID: idOf(target), Status: 'Revoked' }];
    expect([(await next()).Entries, (await get('/v1/revocations')).Entries]).toEqual([entries, entries]);
    expect([await views(target), await views(other)]).toEqual([
      ['Revoked', reason],
      ['Good', 'valid'],
    ]);
    await eventually(() => [judge(target), judge(other)]).toEqual([reason, 'valid']);
  },
);

test('it misses nothing while its connection is cut', async () => {
  const service = await liveService();
  const proxy = await startProxy(service);
  const { judge, errors } = await subscribe(service, { url: proxy.url });
  const held = [await service.issue('a'), await service.issue('b')];
  proxy.cut();
  await service.revoke({ instanceId: 'a' });
  await service.rotateNow();
  held.push(await service.issue('b', 'Running'));
  await eventually(() => errors).toContain('Unavailable');
  expect(held.map(judge)).toEqual(['valid', 'valid', 'UntrustedCredentialIssuer']);
  proxy.pointAt(service);
  await eventually(() => held.map(judge)).toEqual(['RevokedCredential', 'SupersededCredential', 'valid']);
});

test('it fails closed when the service has been silent too long, and recovers', async () => {
  const service = await liveService();
  const proxy = await startProxy(service);
  const [{ judge }, plc] = [await subscribe(service, { url: proxy.url }), await service.issue('a')];
  proxy.cut();
  service.clock.advance(90 * SECOND);
  expect(judge(plc)).toBe('valid');
  service.clock.advance(1);
  expect(judge(plc)).toBe('StaleRevocationList');
  proxy.pointAt(service);
  await eventually(() => judge(plc)).toBe('valid');
});

test('with nothing revoked for weeks, it stays current', async () => {
  const service = await liveService();
  const [{ judge, errors }, plc] = [
    await subscribe(service),
    await service.issue('a', 'Created', { lifetime: 'P90D' }),
  ];
  for (const silence of [100 * SECOND, 7 * DAY, 21 * DAY]) {
    service.clock.advance(silence);
    expect(judge(plc)).toBe('StaleRevocationList');
    await eventually(() => judge(plc)).toBe('valid');
  }
  expect(errors).toEqual([]);
});

test.each([
  ['an older list', 'StaleRevocationList', (by) => by.list({ Number: 4 })],
  ['a list of an older epoch', 'StaleRevocationList', (by) => by.list({ Epoch: 1, Number: 6 })],
  ['a change after a gap', 'StaleRevocationList', (by) => by.change({ Epoch: 2, After: 6, Number: 7 })],
  ['a forged list', 'InvalidSignature', (by) => ({ ...by.list({ Number: 9 }), Number: 6 })],
  ['text that is no JSON', 'MalformedJSON', () => undefined],
])('it refuses %s with %s, keeps what it holds, and starts anew', async (_, code, make) => {
  const clock = manualClock();
  const [anchor, streams] = [heldAnchor('anchor', clock), []];
  const send = (event) => streams.at(-1).write(`data: ${JSON.stringify(event)}\n\n`);
  const { url } = await listen(
    createServer((_request, response) => {
      streams.push(response);
      send(anchor.list({ Epoch: 2, Number: 5, Entries: [{ CredentialID: 'plc', Status: 'Superseded' }] }));
    }),
  );
  const { judge, errors } = await subscribe({ url, clock, anchor: () => anchor.json });
  send(make({ ...anchor, list: (members) => anchor.list({ Epoch: 2, ...members }) }));
  await eventually(() => streams.length).toBe(2);
  expect([errors, judge(anchor.issue())]).toEqual([[code], 'SupersededCredential']);
  send(
    anchor.change({ Epoch: 2, After: 5, Number: 6, Entries: [{ CredentialID: 'plc', Status: 'Revoked' }] }),
  );
  await eventually(() => judge(anchor.issue())).toBe('RevokedCredential');
});

test('onUpdate tells of a withdrawn anchor, though the list that brings the news is refused', async () => {
  const service = await liveService();
  const [plc, seen] = [await service.issue('a'), []];
  let verifier;
  ({ verifier } = (
    await subscribe(service, { onUpdate: () => verifier && seen.push(reasonOf(verifier, plc)) })
  ).client);
  await service.revoke({ anchorId: plc.Issuer.KeyID });
  await eventually(() => seen).toContain('UntrustedCredentialIssuer');
});

test('it does not connect to a service that its anchors do not lead to, or on unsound settings', async () => {
  const service = await liveService();
  const options = { url: service.url, anchors: [await service.anchor()], clock: service.clock };
  for (const [change, code] of [
    [{ anchors: [heldAnchor('other', service.clock).json] }, 'UnknownSigner'],
    [{ url: service.url.replace('//', '//user@') }, 'InvalidSetting'],
    [{ tls: {} }, 'InvalidSetting'],
  ])
    await refuses(TrustClient.connect({ ...options, ...change }), code);
  await (await TrustClient.connect(options)).close();
});

test.each([false, true])(
  'it works over TLS (mutual: %s), with the right certificates only',
  async (mutual) => {
    const [ca, otherCa] = [issueCertificate({ ca: true }), issueCertificate({ ca: true, subject: 'other' })];
    const pair = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
    const service = await liveService({
      tls: { ...pair(issueServerCertificate(ca)), clientCa: mutual ? ca.pem : undefined },
    });
    const tls = { ca: ca.pem, ...(mutual && pair(issueClientCertificate(ca))) };
    const wrong = [
      { ...tls, ca: otherCa.pem },
      { ...tls, ca: otherCa.pem, rejectUnauthorized: false },
    ];
    if (mutual) wrong.push({ ca: ca.pem }, { ca: ca.pem, ...pair(issueClientCertificate(otherCa)) });
    for (const settings of wrong) await refuses(subscribe(service, { tls: settings }), 'Unavailable');
    const [{ judge }, plc] = [await subscribe(service, { tls }), await service.issue('a')];
    expect(judge(plc)).toBe('valid');
    await service.revoke({ instanceId: 'a' });
    await eventually(() => judge(plc)).toBe('RevokedCredential');
  },
);
