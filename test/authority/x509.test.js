import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:tls';
import { Sequence } from 'asn1js';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { anchorFromCertificate, checkCertificateChain, checkRoots } from '../../src/authority/x509.js';
import { DAY } from '../../src/encoding/time.js';
import { TrustError } from '../../src/errors.js';
import { readAnchor } from '../../src/objects/anchor.js';
import {
  generateKeyPem,
  issueCertificate,
  issueClientCertificate,
  issueServerCertificate,
  toPem,
} from '../support/certificates.js';

const NOW = Math.floor(Date.now() / 1000) * 1000;
const ID = 'spiffe://example.org/redact';
const hex = (text) => Uint8Array.from(Buffer.from(text, 'hex')).buffer;
const refusal = (message, code = 'InvalidCertificate') =>
  expect.objectContaining({ name: 'TrustError', code, message: expect.stringMatching(message) });

/** A root, an intermediate and a leaf, which pass unless `changes` spoil them. */
function hierarchy(changes = {}) {
  const root = issueCertificate({ subject: 'root', ca: true, ...changes.root });
  const ca = issueCertificate({ subject: 'ca', ca: true, issuer: root, ...changes.ca });
  const leaf = issueCertificate({ subject: 'leaf', names: [`URI:${ID}`], issuer: ca, ...changes.leaf });
  return { root, ca, leaf };
}

function check(chain, roots, now = NOW) {
  const text = (certificates) => certificates.map(({ pem }) => pem).join('');
  return checkCertificateChain(text(chain), text(roots), now);
}

function checkChanged(changes) {
  const { root, ca, leaf } = hierarchy(changes);
  return check([leaf, ca], [root]);
}

describe('a chain', () => {
  const { root, ca, leaf } = hierarchy();

  test.each(['P-256', 'P-384', 'RSA', 'Ed25519'])(
    'of %s keys gives the key of its leaf',
    async (algorithm) => {
      const made = hierarchy({ root: { algorithm }, ca: { algorithm }, leaf: { algorithm } });
      const { publicKey, names } = await check([made.leaf, made.ca], [made.root]);
      expect(publicKey.spki).toEqual(made.leaf.spki);
      expect(names).toEqual([ID]);
    },
  );

  test.each([
    [
      ['DNS:a.example', 'IP:127.0.0.1', `URI:${ID}`, 'email:a@example.org'],
      ['a.example', ID],
    ],
    [['IP:127.0.0.1'], ['leaf']],
    [[], ['leaf']],
  ])('with %j names %j', async (names, expected) => {
    expect((await checkChanged({ leaf: { names } })).names).toEqual(expected);
  });

  test.each([
    ['CRLF and a BOM', (pem) => `\uFEFF${pem.replaceAll('\n', '\r\n')}`],
    ['text around it', (pem) => `Bag Attributes\n${pem.replaceAll('-\n-', '-\nsubject=x\n-')}bye`],
    ['escapes and quotes', (pem) => `CHAIN=${JSON.stringify(pem.trim())}`],
    ['no line between blocks', (pem) => pem.replaceAll('-\n-', '--')],
    ['a key before it', (pem) => leaf.keyPem + pem],
  ])('is read with %s', async (_, write) => {
    expect((await checkCertificateChain(write(leaf.pem + ca.pem), write(root.pem), NOW)).names).toEqual([ID]);
  });

  const unknown = { id: '1.2.3.4', value: hex('0500') };
  const critical = { extensions: [{ ...unknown, critical: true }] };
  const manyNames = (length) => ({ names: Array.from({ length }, (_, index) => `DNS:host${index}`) });

  // Each row: where, a change that passes, its nearest that does not, and the reason.
  test.each(
    [
      ...['leaf', 'ca', 'root'].flatMap((place) => [
        [place, { notAfter: NOW }, { notAfter: NOW - 1000 }, `"${place}" expired`],
        [place, { notBefore: NOW }, { notBefore: NOW + 1000 }, `"${place}" is not valid until`],
        [place, { extensions: [unknown] }, critical, 'critical extension "1.2.3.4" is unknown'],
        [place, { purposes: ['clientAuth'] }, { purposes: ['serverAuth'] }, `"${place}" lacks clientAuth`],
        [place, { algorithm: 'RSA' }, { algorithm: 'RSA-1024' }, '1024 bits', 'UnsupportedAlgorithm'],
        [place, { algorithm: 'P-384' }, { algorithm: 'P-521' }, 'secp521r1', 'UnsupportedAlgorithm'],
      ]),
      ...['ca', 'root'].flatMap((place) => [
        [place, {}, { ca: false }, `"${place}" is not a CA`],
        [place, { keyUsage: null }, { keyUsage: ['digitalSignature'] }, `"${place}" lacks keyCertSign`],
        [place, {}, { extensions: [{ id: '2.5.29.30', value: hex('0500') }] }, '"2.5.29.30" is malformed'],
      ]),
      ['root', { pathLength: 1 }, { pathLength: 0 }, 'path length of the certificate "root"'],
      ['ca', { pathLength: 0 }, { hash: 'sha1' }, '"ca" is signed with SHA-1'],
      ['ca', {}, { extensions: [{ id: '2.5.29.36', value: hex('3003800100') }] }, 'fails path validation'],
      ['leaf', { hash: 'sha384' }, { hash: 'sha1' }, '"leaf" is signed with SHA-1'],
      ['leaf', {}, { ca: true }, 'cannot be the leaf'],
      ['leaf', { keyUsage: null }, { keyUsage: ['keyEncipherment'] }, 'lacks digitalSignature'],
      ['leaf', { purposes: ['any'] }, { extensions: [{ id: '2.5.29.37', value: hex('0500') }] }, 'malformed'],
      ['leaf', { extensions: [unknown] }, { extensions: [unknown, unknown] }, 'appears twice'],
      ['leaf', { subject: {} }, { subject: {}, names: [] }, 'has no URI, DNS name or common name'],
      ['leaf', { names: [] }, { subject: 'a\0b', names: [] }, 'control character'],
      ['leaf', {}, { subject: { CN: new Sequence() } }, 'is not text'],
      ['leaf', { names: ['DNS:*.example.org'] }, { names: [`DNS:${ID}`] }, 'the name .* is malformed'],
      ['leaf', { names: ['URI:urn:a:b'] }, { names: ['URI:example.org'] }, 'the name .* is malformed'],
      ['leaf', manyNames(100), manyNames(101), 'more than 100 names'],
      ['leaf', {}, { subject: 'x'.repeat(17_000) }, 'over 16384 bytes'],
      ['leaf', {}, { notBefore: NOW + 9 * DAY }, 'not a period'],
      ['leaf', {}, { issuer: { subject: 'other', keyPem: ca.keyPem } }, 'neither a trusted root nor'],
      ['leaf', {}, { issuer: { subject: 'ca', keyPem: ca.keyPem } }, "is not its issuer's"],
      ['leaf', {}, { issuer: undefined }, 'neither a trusted root nor'],
    ].map(([place, good, bad, message, code]) => ({ place, good, bad, message, code })),
  )('is refused for its $place: $message', async ({ place, good, bad, message, code }) => {
    await checkChanged({ [place]: good });
    await expect(checkChanged({ [place]: bad })).rejects.toEqual(refusal(message, code));
  });

  test('is refused with MD5', async () => {
    const changes = { ca: { algorithm: 'RSA' }, leaf: { hash: 'md5' } };
    await expect(checkChanged(changes)).rejects.toEqual(refusal('weak or unknown'));
  });

  test('is refused with a key that is the point at infinity', async () => {
    const spki = hex('3019301306072a8648ce3d020106082a8648ce3d03010703020000');
    await expect(checkChanged({ leaf: { spki } })).rejects.toEqual(refusal('well-formed'));
  });

  test.each([
    ['', 'holds no PEM certificate'],
    [' '.repeat(2 ** 20 + 1), 'is longer than'],
    [leaf.pem, 'neither a trusted root nor'],
    [leaf.pem.slice(0, 200) + ca.pem, 'certificate 1: .* not base64'],
    [toPem(Buffer.concat([leaf.der, Buffer.of(0)])) + ca.pem, 'well-formed'],
    [leaf.pem + ca.pem.repeat(8), 'more than 8'],
    [ca.pem + leaf.pem, 'the leaf comes first'],
  ])('is refused as text (%#)', async (text, message) => {
    await expect(checkCertificateChain(text, root.pem, NOW)).rejects.toEqual(refusal(message));
  });

  test('is refused at a time that is no number', async () => {
    await expect(check([leaf, ca], [root], Number.NaN)).rejects.toEqual(refusal('expired'));
  });

  test('of 8 passes, with its intermediates in any order', async () => {
    const cas = [root];
    while (cas.length < 8)
      cas.push(issueCertificate({ subject: `${cas.length}`, ca: true, issuer: cas.at(-1) }));
    await check([issueCertificate({ issuer: cas.at(-1) }), ...cas.slice(1)], [root]);
  });

  test('may repeat certificates, hold its root, or end in a trusted intermediate', async () => {
    await check([leaf, leaf, ca, ca, root], [root]);
    await check([leaf], [ca]);
  });

  test('does not make its own root trusted', async () => {
    const other = issueCertificate({ subject: 'other', ca: true });
    await expect(check([leaf, ca, root], [other])).rejects.toEqual(refusal('neither a trusted root'));
  });

  test('never gives the key of one certificate on the strength of another', async () => {
    const forged = issueCertificate({ subject: 'forged' });
    await expect(check([forged, ca, leaf], [root])).rejects.toEqual(refusal('"forged"'));
    expect((await check([leaf, ca, forged], [root])).publicKey.spki).toEqual(leaf.spki);
  });

  test('is not judged by a certificate that its leaf quotes', async () => {
    const value = Uint8Array.from(Buffer.from(`\n${leaf.pem}`)).buffer;
    const issuer = { subject: 'ca', keyPem: generateKeyPem('P-256') };
    const forged = issueCertificate({ issuer, extensions: [{ id: '1.2.3.4', value }] });
    await expect(check([forged, ca], [root])).rejects.toEqual(refusal("is not its issuer's"));
  });

  test('of CAs that certify each other is refused', async () => {
    const b = { subject: 'b', keyPem: generateKeyPem('P-256') };
    const a = issueCertificate({ subject: 'a', ca: true, issuer: b });
    const chain = [issueCertificate({ issuer: a }), a, issueCertificate({ ...b, ca: true, issuer: a })];
    await expect(check(chain, [root])).rejects.toEqual(refusal('neither a trusted root'));
  });

  test('ends in the renewal of an expired root', async () => {
    const old = issueCertificate({ subject: 'root', ca: true, keyPem: root.keyPem, notAfter: NOW - 1000 });
    await check([leaf, ca], [old, root]);
  });

  test("does not count a CA's new key against its path length", async () => {
    await checkChanged({ root: { pathLength: 0 }, ca: { subject: 'root' } });
  });
});

describe.each(['root', 'ca'])('name constraints of the %s', (place) => {
  const broken = refusal(`breaks the name constraints of the certificate "${place}"`);

  test.each([
    ['permitted', 'DNS:example.org', 'DNS:a.EXAMPLE.org', 'DNS:badexample.org'],
    ['permitted', 'DNS:.example.org', 'DNS:a.example.org', 'DNS:example.org'],
    ['permitted', 'URI:example.org', `URI:${ID}`, 'URI:spiffe://a.example.org/x'],
    ['permitted', 'URI:.example.org', 'URI:https://a.example.org:1/x', `URI:${ID}`],
    ['permitted', 'URI:example.org', `URI:${ID}`, 'URI:spiffe://example.org:1@other.example/x'],
    ['permitted', 'URI:example.org', `URI:${ID}`, 'URI:urn:example.org'],
    ['permitted', 'email:example.org', 'email:a@example.org', 'email:a@other.example'],
    ['permitted', 'email:a@example.org', 'email:a@example.org', 'email:b@example.org'],
    ['permitted', 'IP:127.0.0.0/255.255.255.0', 'IP:127.0.0.1', 'IP:127.0.1.1'],
    ['excluded', 'DNS:bad.example', 'DNS:good.example', 'DNS:a.bad.example'],
    ['excluded', 'DNS:bad.example', 'DNS:good.example', 'DNS:bad.example.'],
    ['excluded', 'DNS:bad.example', 'DNS:good.example', 'DNS:*.example'],
    ['excluded', 'DNS:', `URI:${ID}`, 'DNS:any.example'],
    ['excluded', 'URI:bad.example', `URI:${ID}`, 'URI:spiffe://b%61d.example/x'],
    ['excluded', { O: 'Bad' }, { O: 'Good' }, { O: 'bad', CN: 'x' }],
  ])('%s %j passes %j, but not with %j', async (kind, base, good, bad) => {
    const constrained = { [place]: { [kind]: [base] } };
    await checkChanged({ ...constrained, leaf: { names: [good] } });
    await expect(checkChanged({ ...constrained, leaf: { names: [good, bad] } })).rejects.toEqual(broken);
  });

  test.each([
    ['DNS:example.org', 'a.example.org', 'other.example'],
    ['URI:example.org', ID, 'spiffe://other.example/x'],
    ['email:example.org', { CN: 'a', E: 'a@example.org' }, { CN: 'a', E: 'a@other.example' }],
    [{ O: 'Us' }, { O: 'Us', CN: 'a' }, { O: 'Them', CN: 'a' }],
  ])('%j bind the subject', async (base, good, bad) => {
    const changes = (subject) => {
      const all = { root: {}, ca: { subject: { O: 'Us', CN: 'ca' } }, leaf: { subject, names: [] } };
      all[place].permitted = [base];
      return all;
    };
    await checkChanged(changes(good));
    await expect(checkChanged(changes(bad))).rejects.toEqual(broken);
  });
});

test('a CA cannot widen the name constraints of its issuer', async () => {
  const { root, ca } = hierarchy({ ca: { permitted: ['DNS:a.example'] } });
  const below = issueCertificate({ ca: true, issuer: ca, permitted: ['DNS:a.example', 'DNS:b.example'] });
  const chain = (name) => [issueCertificate({ subject: 'leaf', names: [name], issuer: below }), below, ca];
  await check(chain('DNS:a.example'), [root]);
  await expect(check(chain('DNS:b.example'), [root])).rejects.toEqual(refusal('name constraints'));
});

test('roots are one or more CAs', () => {
  const { root, ca, leaf } = hierarchy();
  checkRoots(root.pem + ca.pem);
  expect(() => checkRoots(root.keyPem)).toThrow(refusal('holds no PEM certificate'));
  expect(() => checkRoots(root.pem + leaf.pem)).toThrow(refusal('"leaf" is not a CA'));
});

describe('an anchor', () => {
  test('takes the key, the validity and the first name', () => {
    const validity = { notBefore: NOW, notAfter: Date.parse('9999-12-31T23:59:59Z') };
    const { pem, der, spki } = issueCertificate({ names: [`URI:${ID}`, 'DNS:a.example'], ...validity });
    for (const input of [pem, der, new Uint8Array(der), Buffer.from(pem), Buffer.from(pem, 'utf16le')]) {
      expect(readAnchor(anchorFromCertificate(input))).toMatchObject({
        id: ID,
        ...validity,
        publicKey: { spki },
      });
    }
  });

  test('may come from a CA', () => {
    expect(anchorFromCertificate(issueCertificate({ subject: 'Our CA', ca: true }).pem).AnchorID).toBe(
      'Our CA',
    );
  });

  test.each([
    ['allows neither', issueCertificate({ keyUsage: ['keyEncipherment'] }).pem],
    ['has no URI', issueCertificate({ subject: { O: 'Us' } }).pem],
    ['neither PEM nor DER', Buffer.of(0xc3, 0x28)],
    ['well-formed', issueCertificate().der.subarray(0, -1)],
  ])('is refused: %s', (message, input) => {
    expect(() => anchorFromCertificate(input)).toThrow(refusal(message));
  });
});

test('no change to a byte of a chain passes, or causes anything but a refusal', async () => {
  // Recorded, since new keys would give the same seed other bytes to change at each run.
  const pems = readFileSync(new URL('chain.pem', import.meta.url), 'utf8').match(/-----BEGIN.*?END.*?\n/gs);
  const [root, ca, leaf] = pems.map((pem) => ({ pem, der: new X509Certificate(pem).raw }));
  const made = { root, ca, leaf };
  const checkThen = (chain) =>
    check([chain.leaf, chain.ca], [chain.root], Date.parse('2026-09-25T22:00:00Z'));
  await checkThen(made);
  const refused = (error) => {
    expect(error).toBeInstanceOf(TrustError);
    expect(['InvalidCertificate', 'UnsupportedAlgorithm']).toContain(error.code);
    return false;
  };
  const mutations = [fc.constantFrom('leaf', 'ca', 'root'), fc.nat(), fc.integer({ min: 1, max: 255 })];
  const property = fc.asyncProperty(...mutations, async (place, at, bits) => {
    const der = Buffer.from(made[place].der);
    der[at % der.length] ^= bits;
    const passed = await checkThen({ ...made, [place]: { pem: toPem(der) } }).then(() => true, refused);
    // A root is trusted as it is given, so its own signature protects nothing.
    if (place !== 'root') expect(passed).toBe(false);
    await (async () => anchorFromCertificate(der))().catch(refused);
  });
  await fc.assert(property, { seed: 5280, numRuns: 1000 });
});

test('the certificates for TLS tests complete a mutual handshake', async () => {
  const root = issueCertificate({ subject: 'root', ca: true });
  const options = ({ pem, keyPem }) => ({ cert: pem, key: keyPem, ca: root.pem });
  const server = createServer({ ...options(issueServerCertificate(root)), requestCert: true }, (socket) =>
    socket.end(socket.getPeerCertificate().subject.CN),
  );
  onTestFinished(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  for (const servername of [undefined, 'localhost']) {
    const { port } = server.address();
    const socket = connect({ ...options(issueClientCertificate(root)), host: '127.0.0.1', port, servername });
    expect(String(await once(socket, 'data'))).toBe('client');
  }
});
