import { expect, test } from 'vitest';
import { signatures } from '../../src/crypto/algorithms.js';
import { generatePrivateKey, generateSigner, signerOf } from '../../src/crypto/keys.js';
import { verifiesInPool, withPool } from '../../src/crypto/pool.js';
import { utf8 } from '../../src/encoding/bytes.js';

const BYTES = utf8('text');
const FAMILIES = Object.fromEntries(signatures.names.map((name) => [name, signatures.facts(name).family]));
const ECDSA = signatures.names.filter((name) => FAMILIES[name] === 'ec');

function poolSigner(algorithm) {
  const key = generatePrivateKey(algorithm);
  return withPool(signerOf(key, algorithm), key);
}

test.each([...ECDSA, 'PTF-ALGO-SIG-ED25519', 'PTF-ALGO-SIG-RSA-PSS-SHA384'])(
  'the pool signs with %s, and vouches for it only if that is ECDSA',
  async (algorithm) => {
    const { publicKey, signInPool } = poolSigner(algorithm);
    const signature = await signInPool(BYTES);
    expect(publicKey.verify(BYTES, signature)).toBe(true);
    expect(await verifiesInPool(publicKey, BYTES, signature)).toBe(ECDSA.includes(algorithm));
  },
);

test.each(ECDSA)('the pool does not vouch for a wrong signature with %s', async (algorithm) => {
  const { publicKey, sign } = generateSigner(algorithm);
  const genuine = sign(BYTES);
  for (const wrong of [
    sign(utf8('other')),
    generateSigner(algorithm).sign(BYTES),
    genuine.subarray(1),
    Buffer.concat([genuine, Buffer.alloc(1)]),
    Buffer.alloc(genuine.length),
    Buffer.alloc(0),
  ])
    expect(await verifiesInPool(publicKey, BYTES, wrong)).toBe(false);
  expect(await verifiesInPool(publicKey, BYTES, genuine)).toBe(true);
});

test('a full pool leaves the work to the caller, and takes more once it has caught up', async () => {
  const { publicKey, sign, signInPool } = poolSigner(ECDSA[0]);
  const signing = Promise.all(Array.from({ length: 513 }, () => signInPool(BYTES)));
  expect(await verifiesInPool(publicKey, BYTES, sign(BYTES))).toBe(false);
  expect((await signing).every((signature) => publicKey.verify(BYTES, signature))).toBe(true);
  expect(await verifiesInPool(publicKey, BYTES, sign(BYTES))).toBe(true);
});
