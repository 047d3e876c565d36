import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkBundle } from '../../src/bundle/check.js';
import { splitBundle } from '../../src/bundle/signature-block.js';
import { newSigner, signBundle, smallBundle } from '../support/bundles.js';
import { issueCertificate } from '../support/certificates.js';
import { tempFolder } from '../support/index.js';
import { flipped, outcome, seeded } from '../support/values.js';
import { blockOf, LAYOUTS, officialTool, withCommentLength } from './layouts.js';

const DAY = 86_400_000;
const zip = smallBundle();
const root = issueCertificate({ subject: 'Root', ca: true, algorithm: 'RSA' });
const signer = newSigner({ issuer: root, purposes: ['codeSigning'] });
const reissued = (options) => newSigner({ keyPem: signer.keyPem, ...options });
const fingerprintOf = ({ der }) => createHash('sha256').update(der).digest('hex').toUpperCase();
const signatureOf = async (file, trusted = root.pem, more = {}) =>
  (await checkBundle(file, { trusted, ...more })).signature;
const because = (status, problem) => ({ status, problem: expect.stringMatching(problem) });

describe.each(Object.entries(LAYOUTS))('a signature that is %s', (_, layOut) => {
  test('is valid under a trusted CA, and untrusted otherwise', async () => {
    const file = await layOut(zip, officialTool(signer));
    const by = { name: 'Acme Tools', fingerprint: fingerprintOf(signer) };
    expect(await checkBundle(file, { trusted: root.pem })).toMatchObject({
      valid: true,
      warnings: [],
      sha256: createHash('sha256').update(file).digest('hex'),
      signature: { status: 'valid', signer: by },
    });
    expect(await checkBundle(file)).toMatchObject({
      valid: true,
      warnings: ['the signer is not trusted: no certificate is trusted'],
      signature: { status: 'untrusted', signer: by },
    });
  });

  test('lets no changed byte through', async () => {
    const file = await layOut(zip, officialTool(signer));
    const derAt = zip.length + 15;
    const derEnd = derAt + file.readUInt32LE(derAt - 4);
    const certificateAt = file.indexOf(signer.der);
    // Every byte around the seams, and a sample of the rest.
    const isSeam = (at) => (at >= zip.length - 22 && at < derAt + 4) || at >= file.length - 14;
    const places = [...file.keys()].filter((at) => isSeam(at) || at % (at < derEnd + 40 ? 101 : 4001) === 0);
    for (const at of places) {
      const changed = flipped(file, at);
      const { valid, signature } = await checkBundle(changed, { trusted: root.pem });
      // A changed certificate is merely one that nobody vouches for.
      if (at >= certificateAt && at < certificateAt + signer.der.length)
        expect(signature.status).not.toBe('valid');
      else expect([at, valid, signature.status]).toEqual([at, false, 'invalid']);
    }
  });
});

test('a change to the version or the digests, which CMS leaves unsigned, is noticed', async () => {
  const file = await signBundle(zip, signer);
  for (const offset of [25, 39, 40])
    expect(await signatureOf(flipped(file, zip.length + 15 + offset))).toMatchObject(
      because('invalid', /do not agree/),
    );
});

test('a signature with something else among its certificates is invalid', async () => {
  const file = await signBundle(zip, signer);
  for (const tag of [0x04, 0x31, 0xa0]) {
    const changed = Buffer.from(file);
    changed[file.indexOf(signer.der)] = tag;
    expect(await signatureOf(changed)).toMatchObject(because('invalid', /something else|not CMS/));
  }
});

test('a bundle without a block is unsigned, even if a file in it speaks of one', async () => {
  const file = smallBundle({ files: { MCPB_SIG_V1: '', MCPB_SIG_END: '' } });
  expect(await checkBundle(file)).toMatchObject({ valid: true, signature: { status: 'unsigned' } });
});

test('an altered bundle is not unpacked, and earns no level', async () => {
  const block = blockOf(await officialTool(signer)(zip));
  const other = smallBundle({ files: { 'server/index.js': 'other()' } });
  const unpackTo = tempFolder();
  expect(await checkBundle(Buffer.concat([other, block]), { trusted: root.pem, unpackTo })).toMatchObject({
    valid: false,
    level: 0,
    errors: [expect.stringContaining('does not match the bundle')],
  });
  expect(readdirSync(unpackTo)).toEqual([]);
});

describe('trust', () => {
  test('a self-signed certificate is known by its bytes, not by its name', async () => {
    const own = reissued({ ca: true, keyUsage: null });
    const file = await signBundle(zip, own);
    expect(await signatureOf(file, root.pem + own.pem)).toMatchObject({
      status: 'valid',
      signer: { fingerprint: fingerprintOf(own) },
    });
    const changed = flipped(file, file.indexOf(own.der) + own.der.length - 1);
    expect(await signatureOf(changed, own.pem)).toMatchObject(because('invalid', /has been changed/));
    const namesake = issueCertificate({ subject: own.subject, ca: true });
    expect(await signatureOf(file, namesake.pem)).toMatchObject(because('untrusted', /self-signed/));
  });

  test('a chain needs its intermediate, and the root that came along counts for nothing', async () => {
    const middle = reissued({ subject: 'Middle', ca: true, issuer: root });
    const leaf = reissued({ issuer: middle });
    const whole = await signBundle(zip, leaf, [middle, root]);
    const noIssuer = because('untrusted', /neither a trusted root/);
    expect(await signatureOf(whole)).toMatchObject({ status: 'valid' });
    expect(await signatureOf(whole, issueCertificate({ ca: true }).pem)).toMatchObject(noIssuer);
    expect(await signatureOf(await signBundle(zip, leaf))).toMatchObject(noIssuer);
  });

  test('a trusted signer cannot certify another', async () => {
    const file = await signBundle(zip, reissued({ subject: 'Friend', issuer: signer }));
    expect(await signatureOf(file, signer.pem)).toMatchObject(because('untrusted', /is not a CA/));
  });

  test("a server's certificate does not sign code", async () => {
    const file = await signBundle(zip, reissued({ issuer: root, purposes: ['serverAuth'] }));
    expect(await signatureOf(file)).toMatchObject(because('untrusted', /lacks codeSigning/));
  });

  test.each([root, signer])('expiry is judged now, when $subject is trusted', async ({ pem }) => {
    const file = await signBundle(zip, signer);
    const clock = () => Date.now() + 2 * DAY;
    expect(await signatureOf(file, pem)).toMatchObject({ status: 'valid' });
    expect(await signatureOf(file, pem, { clock })).toMatchObject(because('untrusted', /expired/));
  });

  test('a weak key is refused', async () => {
    const weak = newSigner({ algorithm: 'RSA-1024' });
    expect(await signatureOf(await signBundle(zip, weak))).toMatchObject(because('invalid', /2048/));
  });

  test("text without certificates is the operator's mistake", async () => {
    const refusal = { code: 'InvalidSetting' };
    await expect(signatureOf(await signBundle(zip, signer), 'none')).rejects.toMatchObject(refusal);
  });
});

describe('the block', () => {
  const der = Buffer.from('not really DER');
  const split = (...parts) => splitBundle(Buffer.concat(parts));

  test("is read under DXT's markers", async () => {
    const block = blockOf(await officialTool(signer)(zip), { tool: 'DXT' });
    expect(await signatureOf(Buffer.concat([zip, block]))).toMatchObject({ status: 'valid' });
  });

  test('counts only if it is the last of a stack', async () => {
    const stranger = reissued({ subject: 'Stranger' });
    const twice = async (first, last) =>
      checkBundle(await signBundle(await signBundle(zip, first), last), { trusted: root.pem });
    expect(await twice(stranger, signer)).toMatchObject({ valid: true, signature: { status: 'valid' } });
    expect(await twice(signer, stranger)).toMatchObject({ valid: true, signature: { status: 'untrusted' } });
  });

  test("may follow a zip's own comment, and may hold its own header's text", () => {
    const commented = Buffer.concat([withCommentLength(zip, 2), Buffer.from('hi')]);
    const tricky = Buffer.from('CN=MCPB_SIG_V1 and more');
    expect(split(commented, blockOf(tricky))).toEqual({
      zip: commented,
      signature: { der: tricky, contents: [commented] },
    });
  });

  test('must hold CMS', async () => {
    expect(await signatureOf(Buffer.concat([zip, blockOf(der)]))).toMatchObject(
      because('invalid', /not CMS/),
    );
  });

  test.each([
    ['does not end the file', [zip, blockOf(der), Buffer.from('\n')]],
    ['does not end the file', [zip, blockOf(der).subarray(0, -20)]],
    ['has no header', [zip, Buffer.from('MCPB_SIG_END')]],
    ['has no header', [zip, flipped(blockOf(der, { size: 100 }), 80)]],
    ['has no header', [zip, blockOf(der, { size: 70_000 })]],
    ['does not follow a zip', [blockOf(der)]],
    ['holds the end of a second zip', [zip, blockOf(smallBundle())]],
    ['is stacked more than 4 high', [zip, ...Array(5).fill(blockOf(der))]],
  ])('is refused if it %s (%#)', (complaint, parts) => {
    expect(outcome(() => split(...parts))).toContain(`InvalidSignature: the signature block ${complaint}`);
  });

  test('is parted from any bytes without a fault', () => {
    const words = ['MCPB_SIG_V1', 'MCPB_SIG_END', 'DXT_SIG_V1', 'DXT_SIG_END', 'PK\x05\x06', '\0\0\0\0'];
    const pieces = [zip, blockOf(der), ...words.map((word) => Buffer.from(word))];
    const files = fc.array(fc.oneof(fc.constantFrom(...pieces), fc.uint8Array({ maxLength: 20 })));
    const property = fc.property(files, (parts) => {
      expect(outcome(() => split(...parts))).toMatch(/^accepted$|^InvalidSignature/);
    });
    fc.assert(property, seeded(2000));
  });
});
