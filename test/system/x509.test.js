import { execFileSync, spawnSync } from 'node:child_process';
import { createPublicKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkCertificateChain } from '../../src/authority/x509.js';
import { tempFolder } from '../support/index.js';

const P256 = '-newkey ec -pkeyopt ec_paramgen_curve:P-256';
const CA = '-addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign';
const LEAF =
  '-addext basicConstraints=CA:FALSE -addext subjectAltName=URI:spiffe://example.org/a,DNS:a.example';

/** Has openssl make and judge a chain. */
function opensslChain({ key = P256, root = CA, ca = CA, leaf = LEAF }) {
  const cwd = tempFolder();
  const make = (name, options) => {
    const command = `req -x509 -config /dev/null -nodes -subj /O=Test/CN=${name} -keyout ${name}.key -out ${name}.pem`;
    execFileSync('openssl', `${command} ${key} ${options}`.split(' '), { cwd, stdio: 'pipe' });
    return readFileSync(join(cwd, `${name}.pem`), 'utf8');
  };
  const roots = make('root', root);
  const intermediate = make('ca', `-CA root.pem -CAkey root.key ${ca}`);
  const chain = make('leaf', `-CA ca.pem -CAkey ca.key ${leaf}`) + intermediate;
  const verify = 'verify -auth_level 2 -purpose sslclient -trusted root.pem -untrusted ca.pem leaf.pem';
  const spki = createPublicKey(readFileSync(join(cwd, 'leaf.key'))).export({ type: 'spki', format: 'der' });
  return { chain, roots, spki, valid: spawnSync('openssl', verify.split(' '), { cwd }).status === 0 };
}

test.each([
  {},
  { key: '-newkey ec -pkeyopt ec_paramgen_curve:P-384 -sha384' },
  { key: '-newkey rsa:2048 -sha512' },
  { key: '-newkey rsa:2048 -sigopt rsa_padding_mode:pss' },
  { key: '-newkey ed25519' },
  { root: `${CA} -addext nameConstraints=critical,permitted;DNS:a.example,permitted;URI:example.org` },
])('a chain that openssl accepts passes (%#)', async (options) => {
  const { chain, roots, spki, valid } = opensslChain(options);
  expect(valid).toBe(true);
  const { publicKey, names } = await checkCertificateChain(chain, roots, Date.now());
  expect(publicKey.spki).toEqual(spki);
  expect(names).toEqual(['spiffe://example.org/a', 'a.example']);
});

test.each([
  ['path length', { root: CA.replace('TRUE', 'TRUE,pathlen:0') }],
  ['is not a CA', { ca: CA.replace('TRUE', 'FALSE') }],
  ['lacks keyCertSign', { ca: CA.replace('keyCertSign', 'cRLSign') }],
  ['name constraints', { root: `${CA} -addext nameConstraints=critical,permitted;DNS:b.example` }],
  ['name constraints', { ca: `${CA} -addext nameConstraints=critical,excluded;URI:example.org` }],
  ['lacks clientAuth', { ca: `${CA} -addext extendedKeyUsage=serverAuth` }],
  ['critical extension', { leaf: `${LEAF} -addext 1.2.3.4=critical,ASN1:NULL` }],
  ['SHA-1', { leaf: `${LEAF} -sha1` }],
  ['weak', { key: '-newkey rsa:2048 -sigopt rsa_padding_mode:pss', leaf: `${LEAF} -sha1` }],
])('a chain that openssl refuses is refused: %s', async (message, options) => {
  const { chain, roots, valid } = opensslChain(options);
  expect(valid).toBe(false);
  await expect(checkCertificateChain(chain, roots, Date.now())).rejects.toThrow(message);
});
