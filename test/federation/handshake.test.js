import { createHash } from 'node:crypto';
import { connect, createServer } from 'node:tls';
import { expect, test } from 'vitest';
import { fetchBytes } from '../../src/client/http.js';
import { establishTrustOverTls } from '../../src/client/index.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { Verifier } from '../../src/verify/verifier.js';
import { ADMIN, refuses } from '../support/authority.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { addressOf, heldAnchor, listen, liveService, splice } from '../support/live.js';

const pair = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
const hashOf = ({ der }) => createHash('sha256').update(der).digest('hex').toUpperCase();

async function twoAnchors({ askForCertificate = true } = {}) {
  const ca = issueCertificate({ ca: true });
  const certificate = issueServerCertificate(ca);
  const service = await liveService({ tls: { ...pair(certificate), askForCertificate } });
  const { url, clock, authority } = service;
  const [self, anchor] = [heldAnchor('caller', clock), await service.anchor()];
  await authority.anchors.trust(self.json, {}, ADMIN);
  const knowing = (one) => new Verifier({ anchors: [one], revocations: [], clock });
  const options = { url, self, verifier: knowing(anchor), now: clock(), ...pair(issueClientCertificate()) };
  const shake = (change) => establishTrustOverTls({ ...options, ...change });
  return { url, clock, ca, certificate, self, anchor, knowing, shake };
}

/** Ends TLS with a certificate of its own on each side, and passes every byte on. */
async function relay({ url, ca }) {
  const own = pair(issueServerCertificate());
  const server = createServer({ ...own, requestCert: true, rejectUnauthorized: false }, (socket) =>
    splice(socket, connect({ ...addressOf(url), ...own, ca: ca.pem })),
  );
  return { url: (await listen(server, 'https')).url };
}

test.each([
  ['through a relay', 'InvalidBinding', relay],
  ['from an untrusted anchor', 'UnknownSigner', ({ clock }) => ({ self: heldAnchor('stranger', clock) })],
  [
    'under the ID of a trusted one',
    'InvalidMessageSignature',
    ({ clock }) => ({ self: heldAnchor('caller', clock) }),
  ],
  ['with an untrusted anchor', 'UnknownSigner', ({ knowing, self }) => ({ verifier: knowing(self.json) })],
  ['with a key that is no PEM', 'InvalidSetting', () => ({ key: 'client.key' })],
  ['dated long ago', 'StaleMessage', ({ clock }) => ({ now: clock() - 300_001 })],
  ['without TLS', 'InvalidSetting', ({ url }) => ({ url: url.replace('https', 'http') })],
])('the handshake %s is refused with %s', async (_, code, change) => {
  const scene = await twoAnchors();
  await refuses(scene.shake(await change(scene)), code);
  expect(await scene.shake()).toEqual({
    anchorId: scene.anchor.AnchorID,
    certificate: hashOf(scene.certificate),
  });
});

test('it is refused without a client certificate', async () => {
  const { url, clock, ca, certificate, self } = await twoAnchors();
  const fields = {
    operation: 'EstablishTrust',
    targetType: 'TLSCertificate',
    targetId: hashOf(certificate),
    now: clock(),
  };
  const answer = async (tls) => {
    const body = createTrustRequest(self, fields);
    return JSON.parse(Buffer.from(await fetchBytes(`${url}/v1/trust`, { body, tls: { ca: ca.pem, ...tls } })))
      .Response;
  };
  const own = issueClientCertificate();
  expect(await answer()).toMatchObject({
    Status: 'Failure',
    Reason: expect.stringMatching(/^InvalidBinding/),
  });
  expect(await answer(pair(own))).toEqual({ Status: 'Success', Result: hashOf(own) });
  await refuses((await twoAnchors({ askForCertificate: false })).shake(), 'InvalidBinding', 'both sides');
});
