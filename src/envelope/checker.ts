import { ivOf, TAG_BYTES } from '../crypto/aead.js';
import { ciphers } from '../crypto/algorithms.js';
import type { PublicKey } from '../crypto/keys.js';
import { fromBase64, toHex } from '../encoding/bytes.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isFrameBinding, isKeyWrap } from '../generated/objects.js';
import type { FrameBinding, KeyWrap, Protocol } from '../generated/types.js';
import { readSecurity, type Security } from '../objects/security.js';
import { checkStatement } from '../objects/statement.js';
import { checkIntegrity, type SecuredMessage, signatureOf } from '../verify/secured-message.js';
import type { Stream } from './stream.js';

export interface CheckedMessage {
  readonly binding: FrameBinding;
  readonly protocol: Protocol | undefined;
  readonly iv: Uint8Array;
  readonly aad: Uint8Array;
}

export function isWrappedFor({ Readers }: KeyWrap, readers: readonly string[]): boolean {
  return (
    Readers.length === readers.length &&
    readers.every((id) => Readers.some(({ InstanceID }) => InstanceID === id))
  );
}

/**
 * Follows one stream and checks all that can be checked without its key. The Controller and each
 * reader run one of their own. A refusal leaves it as it was.
 */
export class Checker {
  readonly #stream: Stream;
  readonly #senderKey: PublicKey;
  #wrap: KeyWrap | undefined;
  #sequence = 0;
  #ended = false;
  /** Whole epochs may lie in the gap that has just been announced. */
  #afterGap = false;

  constructor(stream: Stream, senderKey: PublicKey) {
    this.#stream = stream;
    this.#senderKey = senderKey;
  }

  /** The number of the last message accepted. */
  get sequence(): number {
    return this.#sequence;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** Passes over messages that the Controller has announced will not come. */
  skipThrough(sequence: number): void {
    if (sequence <= this.#sequence || this.#ended)
      throw new TrustError('ReplayedMessage', `a gap up to message ${sequence} is announced too late`);
    this.#sequence = sequence;
    this.#afterGap = true;
  }

  /** While its readers change, a stream has several lists of them, and a wrap must be for one. */
  checkKeyWrap(value: unknown, readerLists = this.#stream.readers && [this.#stream.readers]): KeyWrap {
    const wrap = validate(isKeyWrap, value, 'MalformedObject', 'the key wrap');
    checkStatement(wrap, this.#senderKey, 'InvalidMessageSignature');
    this.#checkChannel(wrap.Run, wrap.KeyID, wrap.Port);
    if (readerLists?.some((readers) => isWrappedFor(wrap, readers)) === false) {
      throw new TrustError('UndeclaredChannel', 'the key is not wrapped for exactly the declared readers');
    }
    const [epoch, first] = [(this.#wrap?.Epoch ?? 0) + 1, this.#sequence + 1];
    this.#checkOrder('epoch', wrap.Epoch, this.#afterGap ? Math.max(wrap.Epoch, epoch) : epoch);
    this.#checkOrder(
      'first message',
      wrap.FirstSequence,
      this.#afterGap ? Math.min(wrap.FirstSequence, first) : first,
    );
    // Key wraps need no credit, so a sender could otherwise fill its readers' queues with them.
    if (wrap.FirstSequence === this.#wrap?.FirstSequence)
      throw new TrustError('OutOfOrderMessage', 'a new epoch starts before the last one was used');
    this.#wrap = wrap;
    return wrap;
  }

  checkMessage({ security: json, payload }: SecuredMessage): CheckedMessage {
    const security = readSecurity(json);
    const { keyId } = signatureOf(security);
    const aad = this.#checkEncrypted(security, payload);
    checkIntegrity(security, payload, this.#senderKey);

    const binding = validate(isFrameBinding, parseJson(aad), 'MalformedObject', 'the AAD');
    if (keyId !== binding.Sender)
      throw new TrustError('SignerMismatch', 'the signature and the AAD name different senders');
    this.#checkChannel(binding.Run, binding.Sender, binding.Port);
    this.#checkType(binding, payload);
    this.#checkOrder('message', binding.Sequence, this.#sequence + 1);
    this.#checkOrder('epoch', binding.Epoch, this.#wrap?.Epoch ?? 0);
    const iv = ivOf(binding.Sequence);
    if (security.iv?.toUpperCase() !== toHex(iv) || security.ciphers[0] !== this.#wrap?.Cipher) {
      throw new TrustError(
        'UnencryptedMessage',
        'the IV or the cipher is not the one that the stream is due to use',
      );
    }
    this.#sequence = binding.Sequence;
    this.#afterGap = false;
    this.#ended = binding.Kind === 'end';
    return { binding, protocol: security.protocol, iv, aad };
  }

  #checkEncrypted({ ciphers: [cipher], aad }: Security, payload: Uint8Array): Uint8Array {
    const bytes = aad === undefined ? undefined : fromBase64(aad);
    if (cipher === undefined || !bytes || payload.length < TAG_BYTES) {
      throw new TrustError(
        'UnencryptedMessage',
        'the message lacks Encryption.Algorithm, Encryption.AAD or a tag',
      );
    }
    ciphers.supported(cipher);
    return bytes;
  }

  #checkChannel(run: string, sender: string, port: string): void {
    const stream = this.#stream;
    if (run === stream.run && sender === stream.sender && port === stream.port) return;
    throw new TrustError(
      'UndeclaredChannel',
      `the frame was sealed for another run, sender or port than ${quote(stream.port)} of ${quote(stream.sender)}`,
    );
  }

  #checkType({ Kind, DataType }: FrameBinding, payload: Uint8Array): void {
    const { port, dataTypes } = this.#stream;
    if (Kind === 'data' ? dataTypes.includes(DataType) : DataType === '' && payload.length === TAG_BYTES)
      return;
    throw new TrustError(
      'WrongDataType',
      `the port ${quote(port)} carries ${dataTypes.map(quote).join(' or ')}, and the message is something else`,
    );
  }

  #checkOrder(what: string, actual: number, due: number): void {
    if (actual < due)
      throw new TrustError('ReplayedMessage', `${what} ${actual} has been seen already; ${due} is due`);
    if (actual > due) throw new TrustError('OutOfOrderMessage', `${what} ${actual} came where ${due} is due`);
    if (this.#ended) throw new TrustError('OutOfOrderMessage', 'a frame came after the end of its stream');
  }
}
