import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { ADMIN, foreignAnchor, refuses } from '../support/authority.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { servePtf, tempFolder } from '../support/index.js';
import { startService, TOKEN } from '../support/service.js';

const ca = issueCertificate({ subject: 'ca', ca: true });
const server = issueServerCertificate(ca);
const client = issueClientCertificate(ca);
const showing = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
const hashOf = ({ der }) => createHash('sha256').update(der).digest('hex').toUpperCase();

function call(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    request(url, { ca: ca.pem, agent: false, method: body ? 'POST' : 'GET', ...options }, async (answer) =>
      resolve({ status: answer.statusCode, protocol: answer.socket.getProtocol(), body: await json(answer) }),
    )
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}

test('only TLS 1.3 is spoken', async () => {
  const { url } = await startService({ tls: showing(server) });
  expect(await call(`${url}/healthz`)).toMatchObject({ status: 200, protocol: 'TLSv1.3' });
  await expect(call(`${url}/healthz`, { maxVersion: 'TLSv1.2' })).rejects.toThrow('protocol version');
  await expect(fetch(`${url.replace('https', 'http')}/healthz`)).rejects.toThrow('fetch failed');
});

test('mutual TLS takes only clients of the CA, and routes still need their tokens', async () => {
  const folder = tempFolder();
  const flags = Object.entries({ cert: server.pem, key: server.keyPem, 'client-ca': ca.pem }).flatMap(
    ([name, pem]) => {
      writeFileSync(join(folder, name), `\ufeffsaved on Windows\r\n${pem.replaceAll('\n', '\r\n')}`);
      return [`--tls-${name}`, join(folder, name)];
    },
  );
  const { url } = await servePtf(['--data', folder, ...flags], { env: { PTF_ADMIN_TOKEN: TOKEN } });
  const headers = { authorization: `Bearer ${TOKEN}` };
  const strangers = [
    issueClientCertificate(issueCertificate({ subject: 'ca', ca: true })),
    issueClientCertificate(ca, { notAfter: Date.now() - 5000 }),
    server,
  ];
  for (const shown of [{}, ...strangers.map(showing)])
    await expect(call(`${url}/v1/tokens`, { ...shown, headers })).rejects.toThrow(
      /certificate required|socket hang up|ECONNRESET/,
    );
  expect((await call(`${url}/v1/tokens`, showing(client))).status).toBe(401);
  expect((await call(`${url}/v1/tokens`, { ...showing(client), headers })).status).toBe(200);
});

test("MPAI's handshake ties an anchor to the two certificates of the connection", async () => {
  const { url, authority, clock } = await startService({
    tls: { ...showing(server), askForCertificate: true },
  });
  const peer = foreignAnchor(clock());
  await authority.anchors.trust(peer.json, {}, ADMIN);
  const own = issueClientCertificate();
  async function shake(target, shown) {
    const body = createTrustRequest(peer, {
      operation: 'EstablishTrust',
      targetType: 'TLSCertificate',
      targetId: hashOf(target),
      edition: 'schema',
      now: clock(),
    });
    return (await call(`${url}/v1/trust`, { body, ...shown })).body.Response;
  }
  expect(await shake(server, showing(own))).toMatchObject({ Status: 'Success', Result: hashOf(own) });
  expect((await shake(client, showing(own))).Reason).toMatch(/^InvalidBinding: .*another TLS certificate/);
  expect((await shake(server)).Reason).toMatch(/^InvalidBinding: .*on both sides/);
});

test.each([
  ['not that of the certificate', { key: client.keyPem }],
  ['certificate is not in PEM', { cert: 'text' }],
  ['client CA is not in PEM', { clientCa: '' }],
])('it does not start: %s', (words, change) =>
  refuses(startService({ tls: { ...showing(server), ...change } }), 'InvalidSetting', words),
);
