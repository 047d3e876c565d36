import { constants, generateKeyPairSync, sign, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { TrustError } from '../../src/errors.js';
import { checkQuote } from '../../src/verify/tpm-quote.js';
import { quoteValue } from '../support/tpm.js';

const recorded = JSON.parse(readFileSync(new URL('tpm-quote.json', import.meta.url), 'utf8'));
const bytes = (hex) => Buffer.from(hex, 'hex');
const join = (...parts) =>
  Buffer.concat(parts.map((part) => (typeof part === 'string' ? bytes(part) : part)));
const DAY_MS = 86_400_000;

const genuine = {
  certificate: bytes(recorded.value.AttestationKeyCertificate),
  attest: bytes(recorded.value.Quote),
  signature: bytes(recorded.value.Signature),
  log: recorded.measurements.map(({ register, digest }) => ({ register, digest: bytes(digest) })),
  nonce: bytes(recorded.nonce),
  attestationKeys: [],
  roots: [recorded.root],
  now: Date.parse(recorded.time),
};
const { certificate, attest, signature, log, now } = genuine;
const pinned = { attestationKeys: [recorded.fingerprint], roots: [] };

/** Checks the recorded quote, with some inputs replaced. */
function check(changes) {
  const input = { ...genuine, ...changes };
  checkQuote(input.value ?? quoteValue(input), input.log, input.nonce, input);
}

// A TPM signs nothing malformed, and its maker issues nothing amiss. Keys in software stand in for both.

const ec = (namedCurve = 'P-256') => generateKeyPairSync('ec', { namedCurve });
const rsa = (modulusLength) => generateKeyPairSync('rsa', { modulusLength });
const [ROOT_KEY, EC_KEY, RSA_KEY, WEAK_KEY] = [ec(), ec(), rsa(2048), rsa(1024)];
const SIGNATURE_IDS = {
  'ec sha256': '300A06082A8648CE3D040302',
  'ec sha1': '300906072A8648CE3D0401',
  'rsa sha256': '300D06092A864886F70D01010B0500',
};

function der(tag, ...parts) {
  const body = join(...parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return join(Buffer.of(tag, ...size), body);
}

function certify({ subject, issuer = 'root', key, spki, by, hash = 'sha256', ca, until = now + DAY_MS }) {
  const name = (text) => der(0x30, der(0x31, der(0x30, '0603550403', der(0x0c, Buffer.from(text)))));
  const time = (ms) => der(0x18, Buffer.from(new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, '')));
  const algorithm = SIGNATURE_IDS[`${by.privateKey.asymmetricKeyType} ${hash}`];
  const basicConstraints = der(0x30, '0603551D13', der(0x04, der(0x30, ca ? '0101FF' : '')));
  const body = der(
    0x30,
    'A003020102020101', // version 3, serial number 1
    algorithm,
    name(issuer),
    der(0x30, time(now - 2 * DAY_MS), time(until)),
    name(subject),
    spki ?? key.publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, der(0x30, basicConstraints)),
  );
  return der(0x30, body, algorithm, der(0x03, '00', sign(hash, body, by.privateKey)));
}

function rootPem({ key = ROOT_KEY, ...options } = {}) {
  return new X509Certificate(certify({ subject: 'root', key, by: key, ca: true, ...options })).toString();
}

/** A quote with a bare signature, which passes unless an option spoils it. */
function imitation({ key = EC_KEY, signed = attest, hash = 'sha256', padding, leaf, root } = {}) {
  return {
    certificate: certify({ subject: 'leaf', key, by: root?.key ?? ROOT_KEY, ...leaf }),
    attest: signed,
    signature: sign(hash, signed, { key: key.privateKey, dsaEncoding: 'ieee-p1363', ...padding }),
    roots: [rootPem(root)],
  };
}

function wrappedRsa(header, options) {
  const quote = imitation({ key: RSA_KEY, ...options });
  return { ...quote, signature: join(header, '0100', quote.signature) };
}

function patched(original, offset, hex) {
  const copy = Buffer.from(original);
  copy.write(hex, offset < 0 ? copy.length + offset : offset, 'hex');
  return copy;
}

const json = (changes) => ({ value: Buffer.from(JSON.stringify({ ...recorded.value, ...changes })) });
const signedAs = (offset, hex) => imitation({ signed: patched(attest, offset, hex) });
const withRegister = (register) => ({ log: [...log, { ...log[0], register }] });
const LONGEST_SALT = {
  padding: constants.RSA_PKCS1_PSS_PADDING,
  saltLength: constants.RSA_PSS_SALTLEN_MAX_SIGN,
};
const POINT_AT_INFINITY = '3019301306072A8648CE3D020106082A8648CE3D03010703020000';
/** Where fields start, counted from the end of a quote. */
const [BANK_COUNT, BANK, BITMAP] = [-44, -40, -37];

describe('accepts', () => {
  test.each([
    ['the recorded quote', {}],
    ['a pinned key, whatever the time', { ...pinned, now: 0 }],
    ['lower-case hex', json({ Quote: recorded.value.Quote.toLowerCase() })],
    ['a bare signature', { signature: join(signature.subarray(6, 38), signature.subarray(40)) }],
    ['registers interleaved in another way', { log: [log[1], log[0], log[2]] }],
    ['the imitation', imitation()],
    ['an RSA root', imitation({ root: { key: RSA_KEY } })],
    ['RSASSA', wrappedRsa('0014000B')],
    ['RSAPSS with the longest salt', wrappedRsa('0016000B', { padding: LONGEST_SALT })],
    [
      'a renewed root after its lapsed self',
      { ...imitation(), roots: [rootPem({ until: now - DAY_MS }), rootPem()] },
    ],
  ])('%s', (_, changes) => check(changes));

  test('an ECDSA number without its leading zero', () => {
    const quote = imitation();
    let bare = quote.signature;
    while (bare[0] !== 0)
      bare = sign('sha256', attest, { key: EC_KEY.privateKey, dsaEncoding: 'ieee-p1363' });
    check({ ...quote, signature: join('0018000B001F', bare.subarray(1, 32), '0020', bare.subarray(32)) });
  });
});

describe('refuses', () => {
  test.each([
    ['no JSON', { value: Buffer.from('quote') }, 'not JSON'],
    ['a repeated member', { value: Buffer.from('{"Quote":"00","Quote":"00"}') }, 'appears twice'],
    ['a missing member', json({ Quote: undefined }), 'lacks the member "Quote"'],
    ['a further member', json({ Trusted: true }), 'undeclared member "Trusted"'],
    ['half a byte', json({ Quote: `${recorded.value.Quote}0` }), 'Quote must be bytes in hex'],
    ['a huge member', json({ Quote: '00'.repeat(8193) }), 'at most 16384 characters'],
    ['JSON that is not canonical', { value: join(quoteValue(genuine), '0A') }, 'not canonical'],

    ['no certificate', { certificate: bytes('3000') }, 'certificate cannot be read'],
    ['bytes after the certificate', { certificate: join(certificate, '00') }, 'not DER alone'],
    [
      'a PEM certificate',
      { certificate: Buffer.from(new X509Certificate(certificate).toString()) },
      'not DER alone',
    ],
    ['the point at infinity', imitation({ leaf: { spki: POINT_AT_INFINITY } }), 'not a point on its curve'],
    ['a small RSA key', imitation({ key: WEAK_KEY }), 'the attestation key: an RSA key of 1024 bits'],
    ['a small curve', imitation({ key: ec('P-224') }), 'secp224r1 keys are unsupported'],
    ['P-384', imitation({ key: ec('P-384') }), 'neither P-256 nor RSA'],
    ['everything, when nothing is trusted', { roots: [] }, `${recorded.fingerprint} is neither pinned`],
    ['another key than the pinned one', { ...imitation(), ...pinned }, 'neither pinned nor certified'],
    ["the root's name with another key", imitation({ leaf: { by: EC_KEY } }), 'neither pinned nor certified'],
    [
      "the root's key with another name",
      imitation({ leaf: { issuer: 'x' } }),
      'neither pinned nor certified',
    ],
    ['an unreadable root', { roots: [recorded.root, 'root'] }, 'trusted root 2 cannot be read'],
    ['a root that is no CA', imitation({ root: { ca: false } }), 'not a current CA'],
    ['a lapsed root', imitation({ root: { until: now - DAY_MS } }), 'not a current CA'],
    ['a root that is not yet valid', { now: now - DAY_MS }, 'not a current CA'],
    ['a time that is no number', { now: Number.NaN }, 'not a current CA'],
    ['a weak root', imitation({ root: { key: WEAK_KEY } }), "the root's key: an RSA key of 1024 bits"],
    ['a certificate over SHA-1', imitation({ leaf: { hash: 'sha1' } }), 'certificate is not signed by'],
    ['a CA as attestation key', imitation({ leaf: { ca: true } }), 'that of a CA'],
    ['a lapsed certificate', { now: now + 1.5 * DAY_MS }, 'valid only from'],

    ['an altered quote', { attest: patched(attest, BITMAP, '01') }, "not the attestation key's"],
    ['an unknown scheme', { signature: patched(signature, 0, '0010') }, 'not ECDSA, RSASSA or RSAPSS'],
    ['a signature over SHA-1', { signature: patched(signature, 2, '0004') }, 'a hash other than SHA-256'],
    ['a bare signature over SHA-1', imitation({ key: RSA_KEY, hash: 'sha1' }), "not the attestation key's"],
    ['RSASSA labelled RSAPSS', wrappedRsa('0016000B'), "not the attestation key's"],
    [
      'ECDSA labelled RSASSA',
      { ...imitation(), signature: join('0014000B', sized(sign('sha256', attest, EC_KEY.privateKey))) },
      "not the attestation key's",
    ],
    ['an ECDSA number of 33 bytes', { signature: patched(signature, 4, '0021') }, 'too long for P-256'],
    ['a short signature', { signature: signature.subarray(0, -1) }, 'the signature is cut short'],
    ['bytes after the signature', { signature: join(signature, '00') }, 'the signature has trailing bytes'],

    ['another magic number', signedAs(0, '00'), 'lacks the magic number'],
    ['another type', signedAs(4, '8017'), 'another type of attestation'],
    ['a short quote', imitation({ signed: attest.subarray(0, -1) }), 'the quote is cut short'],
    ['bytes after the quote', imitation({ signed: join(attest, '00') }), 'the quote has trailing bytes'],
    ['two banks', signedAs(BANK_COUNT, '00000002'), 'SHA-256 bank and no other'],
    ['the SHA-1 bank', signedAs(BANK, '0004'), 'SHA-256 bank and no other'],

    ['another nonce', { nonce: Buffer.alloc(32) }, 'another nonce'],
    ['the start of the nonce', { nonce: genuine.nonce.subarray(0, 16) }, 'another nonce'],
    ['an empty nonce', { nonce: Buffer.alloc(0) }, 'at least 16 bytes'],

    ['no measurements', { log: [] }, 'no measurements'],
    ...[16, 17, 22, 23, 24, -1, 1.5, Number.NaN].map((register) => [
      `register ${register}`,
      withRegister(register),
      `register ${register} is not one of 0 to 15`,
    ]),
    ['a short digest', { log: [{ register: 10, digest: Buffer.alloc(20) }] }, 'not a SHA-256 digest'],
    ['a register that is not quoted', withRegister(9), '[10, 11], but the measurements name [9, 10, 11]'],
    ['a register that is not measured', { log: log.slice(1) }, '[10, 11], but the measurements name [10]'],
    ['the same values in other registers', signedAs(BITMAP, '000081'), 'covers registers [16, 23]'],
    ['a measurement too many', withRegister(10), 'does not give the quoted digest'],
    ['a measurement too few', { log: log.slice(0, 2) }, 'does not give the quoted digest'],
    ['measurements out of order', { log: log.toReversed() }, 'does not give the quoted digest'],
    ['an argument of the wrong type', { log: null }, 'could not be checked'],
  ])('%s', (_, changes, reason) => {
    expect(() => check(changes)).toThrow(
      expect.objectContaining({ code: 'InvalidQuote', message: expect.stringContaining(reason) }),
    );
  });
});

function sized(data) {
  return join(Buffer.of(0, data.length), data);
}

describe('mutations', () => {
  const splices = (original) =>
    fc
      .tuple(fc.nat(original.length), fc.nat(3), fc.uint8Array({ maxLength: 3 }))
      .map(([at, cut, put]) => join(original.subarray(0, at), put, original.subarray(at + cut)))
      .filter((mutant) => !mutant.equals(original));

  /** Whether the check passes. A refusal must be one that the code foresaw. */
  function passes(changes) {
    try {
      check(changes);
      return true;
    } catch (error) {
      expect(error.code).toBe('InvalidQuote');
      expect(error.cause).toBeInstanceOf(TrustError);
      return false;
    }
  }

  const forAll = (original, property) =>
    fc.assert(fc.property(splices(original), property), { seed: 8018, numRuns: 1000 });

  test.each(['certificate', 'attest', 'signature', 'nonce'])('no change to the %s passes', (part) => {
    forAll(genuine[part], (mutant) => !passes({ [part]: mutant }));
  });

  test('no change to the JSON passes, but for the case of a hex digit', () => {
    const original = quoteValue(genuine);
    const folded = (value) => value.toString('latin1').toUpperCase();
    forAll(original, (value) => !passes({ value }) || folded(value) === folded(original));
  });

  test("a pinned key's certificate is read without a fault", () => {
    forAll(certificate, (mutant) => void passes({ ...pinned, certificate: mutant }));
  });

  test('whatever a trusted key signs is read without a fault', () => {
    forAll(attest, (signed) => void passes(imitation({ signed })));
  });
});
