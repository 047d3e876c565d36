import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  randomBytes,
} from 'node:crypto';

export const CIPHER = 'AES-256-GCM';
const TAG_BYTES = 16;
/** What RFC 7518, 4.6.2 hashes around the shared secret: round 1; then "A256GCM", no apu, no apv, 256 bits. */
const KDF_BEFORE = Buffer.from('00000001', 'hex');
const KDF_AFTER = Buffer.from('\0\0\0\x07A256GCM\0\0\0\0\0\0\0\0\0\0\x01\0');

export const ivOf = (sequence) => Buffer.from(sequence.toString(16).padStart(24, '0'), 'hex');

export function encrypt(key, iv, aad, plaintext) {
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(aad);
  return Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
}

export function decrypt(key, iv, aad, payload) {
  try {
    const cipher = createDecipheriv('aes-256-gcm', key, iv, { authTagLength: TAG_BYTES });
    cipher.setAAD(aad).setAuthTag(payload.subarray(-TAG_BYTES));
    return Buffer.concat([cipher.update(payload.subarray(0, -TAG_BYTES)), cipher.final()]);
  } catch {
    throw new Error('DecryptionFailed');
  }
}

/** A compact JWE of `key`, for the holder of the public key `jwk`. */
export function wrap(key, jwk) {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const header = { alg: 'ECDH-ES', enc: 'A256GCM', epk: publicKey.export({ format: 'jwk' }) };
  const encoded = Buffer.from(JSON.stringify(header)).toString('base64url');
  const iv = randomBytes(12);
  const sealed = encrypt(agree(privateKey, jwk), iv, Buffer.from(encoded), key);
  const parts = [iv, sealed.subarray(0, -TAG_BYTES), sealed.subarray(-TAG_BYTES)];
  return [encoded, '', ...parts.map((part) => part.toString('base64url'))].join('.');
}

export function unwrap(jwe, privateKey) {
  const parts = jwe.split('.');
  const [header, , iv, ...sealed] = parts.map((part) => Buffer.from(part, 'base64url'));
  return decrypt(agree(privateKey, JSON.parse(header).epk), iv, Buffer.from(parts[0]), Buffer.concat(sealed));
}

function agree(privateKey, jwk) {
  const secret = diffieHellman({ privateKey, publicKey: createPublicKey({ key: jwk, format: 'jwk' }) });
  return createHash('sha256').update(KDF_BEFORE).update(secret).update(KDF_AFTER).digest();
}
