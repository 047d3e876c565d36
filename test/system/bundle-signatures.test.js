import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkBundle } from '../../src/bundle/check.js';
import { blockOf, LAYOUTS } from '../bundle/layouts.js';
import { bundleFolder, smallBundle } from '../support/bundles.js';
import { issueCertificate } from '../support/certificates.js';
import { tempFolder } from '../support/index.js';
import { flipped } from '../support/values.js';

const zip = smallBundle();
const root = issueCertificate({ subject: 'Root', ca: true });
const [rsa, p256, p384] = ['RSA', 'P-256', 'P-384'].map((algorithm) =>
  issueCertificate({ subject: algorithm, issuer: root, algorithm, purposes: ['codeSigning'] }),
);
const check = (file) => checkBundle(file, { trusted: root.pem });

function openssl({ pem, keyPem }, flags = '') {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'signer.pem'), pem + keyPem);
  writeFileSync(join(cwd, 'other.pem'), p384.pem + p384.keyPem);
  const args = `cms -sign -binary -outform DER -signer signer.pem ${flags}`.trim().split(' ');
  return (input) => execFileSync('openssl', args, { cwd, input });
}

const WAYS = [
  ['RSA', rsa],
  ['RSA-PSS', rsa, '-keyopt rsa_padding_mode:pss'],
  ['P-256', p256],
  ['P-384 and SHA-384', p384, '-md sha384'],
  ['no signed attributes', p256, '-noattr'],
];

test.each(WAYS)('OpenSSL signs with %s, in every layout', async (_, signer, flags) => {
  for (const layOut of Object.values(LAYOUTS)) {
    const file = await layOut(zip, openssl(signer, flags));
    expect(await check(file)).toMatchObject({ valid: true, signature: { status: 'valid' } });
    expect(await check(flipped(file, 10))).toMatchObject({ valid: false, signature: { status: 'invalid' } });
  }
});

test.each([
  ['-md sha1', 'weak or unknown'],
  ['-nocerts', "without its signer's certificate"],
  ['-signer other.pem', 'exactly one signer'],
  ['-econtent_type 1.2.3.4', 'not over plain data'],
])('a signature made with %s is invalid', async (flags, problem) => {
  const { signature } = await check(await LAYOUTS.appended(zip, openssl(rsa, flags)));
  expect(signature).toEqual({ status: 'invalid', problem: expect.stringContaining(problem) });
});

test("a trusted signer's signed letter does not vouch for a bundle", async () => {
  const letter = openssl(rsa, '-nodetach')('Dear customer');
  const { signature } = await check(Buffer.concat([zip, blockOf(letter)]));
  expect(signature).toEqual({ status: 'invalid', problem: 'the signature is not detached' });
});

test('a folder packed by zip, with folder entries and a comment, is read and can be signed', async () => {
  const file = join(tempFolder(), 'bundle.zip');
  execFileSync('zip', ['-qrz', file, '.'], { cwd: bundleFolder(), input: 'a comment' });
  const signed = await LAYOUTS.appended(readFileSync(file), openssl(p256));
  expect(await check(signed)).toMatchObject({ valid: true, level: 1, signature: { status: 'valid' } });
});
