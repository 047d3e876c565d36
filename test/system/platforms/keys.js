// Cases on the keys and signatures about which libraries disagree.
import { constants, createHash, createPublicKey, ECDH, sign } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import { bytesToNumberBE, bytesToNumberLE, numberToBytesBE, numberToBytesLE } from '@noble/curves/utils.js';
import { canonicalBytes } from '../../../src/encoding/canonical.js';
import { ROOT } from '../../support/index.js';
import { ED25519, keyPair, P256, P384, PS256, party } from '../../support/parties.js';
import { anchorOf, ISSUER, samples } from '../../support/samples.js';
import { edited } from '../../support/values.js';
import { bytes, OK, scenario, spkiHex } from './case.js';

const [MALFORMED, UNSUPPORTED] = ['MalformedKey', 'UnsupportedAlgorithm'];
const PARTIES = Object.fromEntries(
  [P256, P384, ED25519, PS256].map((name) => [name, party(ISSUER.id, name)]),
);
const hex = (value) => Buffer.from(value).toString('hex');
const spki = (key, format = 'der') => key.export({ type: 'spki', format });
const jwkOf = (algorithm) => PARTIES[algorithm].keys.publicKey.export({ format: 'jwk' });
const jwk = (algorithm, members) => hex(JSON.stringify({ ...jwkOf(algorithm), ...members }));
const RSA = PARTIES[PS256].keys;
const PKCS1 = hex(RSA.publicKey.export({ type: 'pkcs1', format: 'der' }));
const PSS = keyPair('rsa-pss', { modulusLength: 2048, hashAlgorithm: 'sha256' }).publicKey;
const SECP256K1 = keyPair('ec', { namedCurve: 'secp256k1' }).publicKey;

/** An anchor whose key is written in this way. It is valid only if that gives the very key that is pinned. */
function written(name, reason, Algorithm, KeyEncoding, KeyValue, more) {
  const pinned = anchorOf(PARTIES[Algorithm]);
  const anchor = edited(pinned, { PublicKey: { Algorithm, KeyEncoding, KeyValue } });
  return scenario(`${Algorithm}, ${KeyEncoding}: ${name}`, [[reason, 'verifyAnyObject', anchor]], {
    anchors: [pinned],
    ...more,
  });
}

function* spellings() {
  for (const [algorithm, holder] of Object.entries(PARTIES)) {
    const der = spkiHex(holder);
    const raw = {
      [P256]: der.slice(-130),
      [P384]: der.slice(-194),
      [ED25519]: der.slice(-64),
      [PS256]: PKCS1,
    }[algorithm];
    const longer = der.replace(/^30(82)?/, (_, long) => (long ? '308300' : '3081'));
    const rows = [
      ['as it is', OK, 'raw', raw],
      ['as it is', OK, 'jwk', jwk(algorithm)],
      ['in padded base64', OK, 'spki', Buffer.from(der, 'hex').toString('base64')],
      ['a trailing byte', MALFORMED, 'spki', `${der}00`],
      ['a trailing byte', MALFORMED, 'raw', `${raw}00`],
      ['cut short', MALFORMED, 'spki', der.slice(0, -2)],
      ['a length in BER', MALFORMED, 'spki', longer],
      ['an SPKI', MALFORMED, 'raw', der],
      ['a private key', MALFORMED, 'jwk', jwk(algorithm, { d: 'AQ' })],
      ['another kty', MALFORMED, 'jwk', jwk(algorithm, { kty: 'oct' })],
      ['stray characters', MALFORMED, 'jwk', jwk(algorithm, { x: `!${jwkOf(algorithm).x}`, e: 'AQ!AB' })],
    ];
    for (const [name, reason, ...key] of rows) yield written(name, reason, algorithm, ...key);
  }
  for (const [algorithm, curve, size, compressedHeader] of [
    [P256, 'prime256v1', 32, '3039301306072a8648ce3d020106082a8648ce3d030107032200'],
    [P384, 'secp384r1', 48, '3046301006072a8648ce3d020106052b81040022033200'],
  ]) {
    const der = spkiHex(PARTIES[algorithm]);
    const [header, point] = [der.slice(0, -4 * size - 2), der.slice(-4 * size - 2)];
    const [compressed, hybrid] = ['compressed', 'hybrid'].map((form) =>
      ECDH.convertKey(point, curve, 'hex', 'hex', form),
    );
    const longX = Buffer.from(`00${point.slice(2, 2 + 2 * size)}`, 'hex').toString('base64url');
    const rows = [
      ['compressed', OK, 'raw', compressed],
      ['compressed', OK, 'spki', compressedHeader + compressed],
      ['hybrid', MALFORMED, 'raw', hybrid],
      ['hybrid', MALFORMED, 'spki', header + hybrid],
      ['infinity', MALFORMED, 'raw', '00'],
      ['off the curve', MALFORMED, 'spki', header + '04'.repeat(2 * size + 1)],
      ['zeros', MALFORMED, 'raw', `04${'00'.repeat(2 * size)}`],
      ['an x beyond the field', MALFORMED, 'raw', `02${'ff'.repeat(size)}`],
      ['a padded x', MALFORMED, 'jwk', jwk(algorithm, { x: longX })],
    ];
    for (const [name, reason, ...key] of rows) yield written(name, reason, algorithm, ...key);
  }
  const explicit = keyPair('ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }).publicKey;
  const paddedN = Buffer.concat([Buffer.of(0), Buffer.from(jwkOf(PS256).n, 'base64url')]).toString(
    'base64url',
  );
  const modulus = (length) => Buffer.alloc(length, 0xff).toString('base64url');
  const rows = [
    ['infinity', MALFORMED, P256, 'spki', '3019301306072a8648ce3d020106082a8648ce3d03010703020000'],
    ['explicit parameters', MALFORMED, P256, 'spki', hex(spki(explicit))],
    ['secp256k1', MALFORMED, P256, 'spki', hex(spki(SECP256K1))],
    ['secp256k1', UNSUPPORTED, P256, 'jwk', hex(JSON.stringify(SECP256K1.export({ format: 'jwk' })))],
    ['X25519', MALFORMED, ED25519, 'spki', hex(spki(keyPair('x25519').publicKey))],
    ['a key of P-384', 'AlgorithmMismatch', P256, 'spki', spkiHex(PARTIES[P384])],
    ['a padded modulus', OK, PS256, 'jwk', jwk(PS256, { n: paddedN })],
    ['a negative modulus', MALFORMED, PS256, 'raw', PKCS1.replace('3082010a0282010100', '3082010902820100')],
    ['a private key', MALFORMED, PS256, 'raw', hex(RSA.privateKey.export({ type: 'pkcs1', format: 'der' }))],
    ['no NULL', MALFORMED, PS256, 'spki', `30820120300b06092a864886f70d0101010382010f00${PKCS1}`],
    ['2040 bits', UNSUPPORTED, PS256, 'jwk', jwk(PS256, { n: modulus(255) })],
    ['8200 bits', UNSUPPORTED, PS256, 'jwk', jwk(PS256, { n: modulus(1025) })],
    ...['AQ', 'BA', 'AQAAAAE'].map((e) => [
      `the exponent ${e}`,
      UNSUPPORTED,
      PS256,
      'jwk',
      jwk(PS256, { e }),
    ]),
    ['RSASSA-PSS', 'UntrustedAnchor', PS256, 'spki', hex(spki(PSS)), { nodeOnly: 'RSASSA-PSS' }],
    ...[...ED25519_TORSION_SUBGROUP, `ee${'ff'.repeat(30)}7f`, `01${'00'.repeat(30)}80`].map((point) => [
      point,
      MALFORMED,
      ED25519,
      'raw',
      point,
    ]),
  ];
  for (const row of rows) yield written(...row);
}

function* files() {
  const imported = (reason, input) => [reason, 'importPublicKey', input];
  for (const [algorithm, { keys }] of Object.entries(PARTIES)) {
    const pem = spki(keys.publicKey, 'pem');
    yield scenario(`${algorithm} in a file`, [
      imported(OK, pem),
      imported(OK, bytes(`\uFEFF${pem.replaceAll('\n', '\r\n')}`, 'utf16le')),
      imported(OK, bytes(spki(keys.publicKey))),
      imported(OK, JSON.stringify(jwkOf(algorithm))),
      imported(MALFORMED, pem.slice(0, 90)),
      imported(MALFORMED, keys.privateKey.export({ type: 'pkcs8', format: 'pem' })),
      imported(MALFORMED, bytes(keys.privateKey.export({ type: 'pkcs8', format: 'der' }))),
    ]);
  }
  yield scenario('PKCS#1 in a file', [imported(OK, RSA.publicKey.export({ type: 'pkcs1', format: 'pem' }))]);
  yield scenario('secp256k1 in a file', [imported(UNSUPPORTED, spki(SECP256K1, 'pem'))], {
    otherWords: true,
  });
  const certificate = readFileSync(join(ROOT, 'test/crypto/certificate.pem'), 'utf8');
  yield scenario('a certificate', [imported(OK, certificate)], { nodeOnly: 'X.509' });
}

const MESSAGE = Buffer.from('a message');
const verified = (valid, key, signature, message = MESSAGE) => [
  valid ? OK : 'false',
  'verify',
  key,
  bytes(message),
  bytes(signature),
];

function* ecdsa() {
  for (const [
    algorithm,
    {
      Point: { Fn },
    },
  ] of [
    [P256, p256],
    [P384, p384],
  ]) {
    const holder = PARTIES[algorithm];
    const genuine = holder.signer.sign(MESSAGE);
    const [r, s] = [genuine.subarray(0, Fn.BYTES), genuine.subarray(Fn.BYTES)].map(bytesToNumberBE);
    const pair = (...numbers) => Buffer.concat(numbers.map((number) => numberToBytesBE(number, Fn.BYTES)));
    const step = (valid, signature, message) => verified(valid, spkiHex(holder), signature, message);
    yield scenario(`signatures of ${algorithm}`, [
      step(true, pair(r, s)),
      step(true, pair(r, Fn.ORDER - s)),
      step(true, holder.signer.sign(Buffer.of()), ''),
      ...[pair(0n, 0n), pair(r, 0n), pair(0n, s), pair(Fn.ORDER, s), pair(r, Fn.ORDER)].map((bad) =>
        step(false, bad),
      ),
      step(false, ''),
      step(false, Buffer.concat([genuine, Buffer.of(0)])),
      step(false, sign(`sha${8 * Fn.BYTES}`, MESSAGE, holder.keys.privateKey)),
    ]);
  }
}

/** Signatures that only a key's own holder can make, all of which satisfy the equation with the cofactor. */
function* edwards() {
  const { Point } = ed25519;
  const { Fn } = Point;
  const eighth = ED25519_TORSION_SUBGROUP.map((point) => Point.fromHex(point)).find(
    (point) => !point.multiplyUnsafe(4n).is0(),
  );
  const SECRET = 123456789n;
  const keyOf = (point) =>
    JSON.stringify({ kty: 'OKP', crv: 'Ed25519', x: Buffer.from(point).toString('base64url') });
  const forge = (nonce, inKey, inR) => {
    const A = Point.BASE.multiply(SECRET).add(eighth.multiplyUnsafe(inKey)).toBytes();
    const R = Point.BASE.multiplyUnsafe(nonce).add(eighth.multiplyUnsafe(inR)).toBytes();
    const k = Fn.create(bytesToNumberLE(createHash('sha512').update(R).update(A).update(MESSAGE).digest()));
    const S = Fn.create(nonce + k * SECRET);
    const signature = (value = S) => Buffer.concat([R, numberToBytesLE(value, 32)]);
    if (!ed25519.verify(signature(), MESSAGE, A)) throw new Error('the case is not what it claims to be');
    return { key: keyOf(A), signature, S, cancels: (inR + k * inKey) % 8n === 0n };
  };
  const plain = forge(1n, 0n, 0n);
  const step = (valid, { key, signature }) => verified(valid, key, signature());
  const mixed = Array.from({ length: 24 }, (_, index) => forge(BigInt(index + 1), 1n, BigInt(index % 8)));
  yield scenario('signatures of Ed25519', [
    step(true, plain),
    verified(false, plain.key, plain.signature(plain.S + Fn.ORDER)),
    verified(false, plain.key, plain.signature().subarray(1)),
    // No point has the y of 2.
    verified(false, keyOf(numberToBytesLE(2n, 32)), plain.signature()),
    step(false, forge(0n, 0n, 0n)),
    step(false, forge(1n, 0n, 1n)),
    step(
      true,
      mixed.find(({ cancels }) => cancels),
    ),
    step(
      false,
      mixed.find(({ cancels }) => !cancels),
    ),
  ]);
}

function* rsa() {
  const issuer = PARTIES[PS256];
  const plc = samples('schema', { issuer }).lifecycleCredential;
  const signed = (options) =>
    sign('sha256', canonicalBytes(plc, ['Signature']), { key: RSA.privateKey, ...options });
  const pss = (saltLength) => signed({ padding: constants.RSA_PKCS1_PSS_PADDING, saltLength });
  let leadingZero;
  do leadingZero = pss(32);
  while (leadingZero[0] !== 0);
  const step = (valid, signature) => [
    valid ? OK : 'InvalidLifecycleCredentialSignature',
    'verifyLifecycleCredential',
    { ...plc, Signature: hex(signature).toUpperCase() },
  ];
  yield scenario(
    'signatures of RSA',
    [
      step(true, leadingZero),
      step(false, leadingZero.subarray(1)),
      step(false, Buffer.concat([Buffer.of(0), leadingZero])),
      ...[pss(0), pss(33), signed(), Buffer.alloc(256), Buffer.alloc(256, 0xff)].map((bad) =>
        step(false, bad),
      ),
    ],
    { anchors: [anchorOf(issuer)], rsa: true },
  );
  const even = createPublicKey({
    format: 'jwk',
    key: { ...jwkOf(PS256), n: Buffer.alloc(256, 0xfe).toString('base64url') },
  });
  yield scenario('an even modulus', [step(false, leadingZero)], {
    anchors: [],
    trustedKey: spki(even, 'pem'),
    rsa: true,
  });
}

export const keyCases = () => [spellings, files, ecdsa, edwards, rsa].flatMap((cases) => [...cases()]);
