import { createPublicKey } from 'node:crypto';
import { signatures } from '../crypto/algorithms.js';
import type { PrivateKey } from '../crypto/import.js';
import type { PublicKey, Signer } from '../crypto/keys.js';
import { randomId } from '../crypto/random.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isSealedFile } from '../generated/sealed-file.js';
import type { Edition, SealedFile } from '../generated/types.js';
import { messageFromJson } from '../verify/secured-message.js';
import { type Reader, unwrapWith, WRAPPING, type Wrapping, wrapFor } from './agreement.js';
import { Opener } from './opener.js';
import { messageToJson, Sealer } from './sealer.js';
import { chooseSuite } from './stream.js';

const TYPE = 'mpai-ptf/sealed-file';
const BYTES = 'uint8[]';
/** The port is signed in the wrap and in the message, and with it the format's type and version. */
const PORT = { port: `${TYPE}/1`, dataTypes: [BYTES] };
/** Their wraps then fit into the limit of one object, whatever their keys. */
const MOST_READERS = 256;

/** Seals a file as a run of its own with one message. */
export async function sealFile(
  plaintext: Uint8Array,
  signer: Signer,
  readers: readonly PublicKey[],
  edition?: Edition,
): Promise<SealedFile> {
  if (readers.length === 0) throw new TypeError('give at least one reader');
  if (readers.length > MOST_READERS)
    throw new TrustError('LimitExceeded', `a file may have at most ${MOST_READERS} readers`);
  const { fingerprint, algorithm } = signer.publicKey;
  const sealer = new Sealer({
    stream: { ...PORT, run: randomId() },
    sender: { id: fingerprint, signer },
    readers: [...new Map(readers.map((key) => [key.fingerprint, key])).values()].map(readerOf),
    // No authority stands behind a bare key.
    issuer: `mpai-ptf:key/${fingerprint}`,
    suite: chooseSuite({ edition, signature: algorithm }),
  });
  const KeyWrap = await sealer.startEpoch();
  return { Type: TYPE, Version: 1, KeyWrap, Message: messageToJson(sealer.seal(plaintext, BYTES)) };
}

/** The plaintext, if `sender` sealed exactly this for the holder of the private key. */
export async function openFile(
  value: unknown,
  { key, signer }: PrivateKey,
  sender: PublicKey,
): Promise<Uint8Array> {
  const { KeyWrap, Message } = validate(isSealedFile, value, 'MalformedObject', 'the sealed file');
  if (KeyWrap.KeyID !== sender.fingerprint) {
    throw new TrustError(
      'SignerMismatch',
      `the file names the sender ${quote(KeyWrap.KeyID)}, and the expected key is ${sender.fingerprint}`,
    );
  }
  const self = signer.publicKey.fingerprint;
  if (!KeyWrap.Readers.some(({ InstanceID }) => InstanceID === self))
    throw new TrustError('DecryptionFailed', `the key ${self} is not among the readers of the file`);
  const opener = new Opener({ ...PORT, run: KeyWrap.Run, sender: sender.fingerprint }, sender, {
    announcement: { KeyID: self },
    unwrap: (jwe) => unwrapWith(key, wrappingFor(signer.publicKey), jwe),
  });
  await opener.startEpoch(KeyWrap);
  const { dataType, plaintext } = opener.open(messageFromJson(Message));
  if (dataType !== BYTES)
    throw new TrustError('WrongDataType', 'the message ends a stream, and holds no file');
  return plaintext;
}

function readerOf(publicKey: PublicKey): Reader {
  const wrapping = wrappingFor(publicKey);
  return { id: publicKey.fingerprint, wrap: (key) => wrapFor(publicKey.toJwk(), wrapping, key) };
}

function wrappingFor({ algorithm, fingerprint, spki }: PublicKey): Wrapping {
  const { family } = signatures.facts(algorithm);
  if (family === 'ec') return WRAPPING.EC;
  if (createPublicKey({ key: Buffer.from(spki), format: 'der', type: 'spki' }).asymmetricKeyType === 'rsa')
    return WRAPPING.RSA;
  throw new TrustError(
    'UnsupportedAlgorithm',
    `the key ${fingerprint} can only sign; a reader needs a P-256, P-384 or plain RSA key`,
  );
}
