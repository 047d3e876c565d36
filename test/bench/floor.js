// The floor of the rows about messages: bare node:crypto, with keys made once.
import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createSecretKey,
  generateKeyPairSync,
  randomBytes,
  sign,
  verify,
} from 'node:crypto';
import { check, rate } from './measure.js';

const key = createSecretKey(randomBytes(32));
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const signing = { key: privateKey, dsaEncoding: 'ieee-p1363' };
const verifying = { key: publicKey, dsaEncoding: 'ieee-p1363' };
const iv = Buffer.alloc(12);
let sealed = 0;

/** AES-256-GCM, SHA-256 and one signature, and then the reverse. */
export function bareRoundTrip(plaintext) {
  iv.writeUInt32BE(++sealed);
  const cipher = createCipheriv('aes-256-gcm', key, iv);
  const ciphertext = cipher.update(plaintext);
  cipher.final();
  const tag = cipher.getAuthTag();
  const signature = sign('sha256', createHash('sha256').update(ciphertext).update(tag).digest(), signing);

  check(
    verify('sha256', createHash('sha256').update(ciphertext).update(tag).digest(), verifying, signature),
    'signature',
  );
  const decipher = createDecipheriv('aes-256-gcm', key, iv).setAuthTag(tag);
  const opened = decipher.update(ciphertext);
  decipher.final();
  return opened;
}

/** Round trips a second, each with another plaintext of this size, and each checked. */
export function roundTrips(bytes, roundTrip) {
  const same = (plaintext, opened) => check(plaintext.equals(opened), 'the plaintext');
  return rate(
    (plaintext) => {
      const opened = roundTrip(plaintext);
      return opened instanceof Promise
        ? opened.then((late) => same(plaintext, late))
        : same(plaintext, opened);
    },
    { input: () => randomBytes(bytes), largestBatch: Math.ceil(2 ** 22 / bytes) },
  );
}
