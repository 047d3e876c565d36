import { ivOf, TAG_BYTES } from '../crypto/aead.js';
import { ciphers } from '../crypto/algorithms.js';
import type { PublicKey } from '../crypto/keys.js';
import { fromBase64, toBase64, toHex, utf8 } from '../encoding/bytes.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isFrameBinding, isKeyWrap } from '../generated/objects.js';
import type { FrameBinding, KeyWrap, Protocol } from '../generated/types.js';
import { readSecurity, type Security } from '../objects/security.js';
import { checkStatement } from '../objects/statement.js';
import { checkIntegrity, checkPayload, type SecuredMessage, signatureOf } from '../verify/secured-message.js';
import { bindingWriter, Cover, LONGEST_CHAIN, type Place } from './binding.js';
import type { Stream } from './stream.js';

export interface CheckedMessage {
  /** Its place in the stream, and its type, as the AAD states them. */
  readonly binding: FrameBinding;
  readonly protocol: Protocol | undefined;
  /** @internal */
  readonly iv: Uint8Array;
  /** @internal */
  readonly aad: Uint8Array;
  readonly payload: Uint8Array;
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
  readonly #binding: (place: Place) => string;
  /** The unsigned messages that wait for a signature. */
  #chain: { readonly cover: Cover; readonly messages: CheckedMessage[] } | undefined;
  #last: FrameBinding | undefined;
  #wrap: KeyWrap | undefined;
  #sequence = 0;
  #ended = false;
  /** Whole epochs may lie in the gap that has just been announced. */
  #afterGap = false;

  constructor(stream: Stream, senderKey: PublicKey) {
    this.#stream = stream;
    this.#senderKey = senderKey;
    this.#binding = bindingWriter(stream);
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
    this.#checkNoChain();
    if (sequence <= this.#sequence || this.#ended)
      throw new TrustError('ReplayedMessage', `a gap up to message ${sequence} is announced too late`);
    this.#sequence = sequence;
    this.#afterGap = true;
  }

  /** While its readers change, a stream has several lists of them, and a wrap must be for one. */
  checkKeyWrap(value: unknown, readerLists = this.#stream.readers && [this.#stream.readers]): KeyWrap {
    this.#checkNoChain();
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

  /** Refuses a message that is not signed itself. */
  checkMessage(message: SecuredMessage): CheckedMessage {
    const security = readSecurity(message.security);
    signatureOf(security);
    this.#checkNoChain();
    return this.#accept(this.#check(security, message.payload));
  }

  /**
   * For chain mode. It gives nothing for an unsigned message, and for a signed one all that the signature covers.
   * After a refusal the open chain is forgotten.
   */
  checkChained({ security: json, payload }: SecuredMessage): CheckedMessage[] {
    const chain = this.#chain ?? { cover: new Cover(), messages: [] };
    try {
      const security = readSecurity(json);
      const checked = this.#check(security, payload);
      chain.messages.push(checked);
      if (checked.binding.Kind !== 'data' && (this.#chain || !security.signature))
        throw new TrustError('BrokenChain', 'the end of a round or a stream is signed, and in no chain');
      if (security.signature) {
        this.#accept(checked);
        this.#chain = undefined;
        return chain.messages;
      }
      if (chain.messages.length >= LONGEST_CHAIN)
        throw new TrustError('UnsignedMessage', `one message in ${LONGEST_CHAIN} must be signed`);
      chain.cover.add(json);
      this.#chain = chain;
      return [];
    } catch (error) {
      this.#chain = undefined;
      throw error;
    }
  }

  #check(security: Security, payload: Uint8Array): CheckedMessage {
    const {
      signature,
      protocol,
      ciphers: [cipher],
      aad: aadText,
    } = security;
    if (cipher === undefined || aadText === undefined || payload.length < TAG_BYTES) throw unencrypted();
    const Sequence = this.#sequence + (this.#chain?.messages.length ?? 0) + 1;
    const usual = this.#usual(Sequence, aadText);
    const aad = usual?.aad ?? fromBase64(aadText);
    if (!aad) throw unencrypted();
    ciphers.supported(cipher);
    if (signature) checkIntegrity(security, payload, this.#senderKey);
    else checkPayload(security, payload);

    const binding = usual?.binding ?? validate(isFrameBinding, parseJson(aad), 'MalformedObject', 'the AAD');
    if (signature && signature.keyId !== binding.Sender)
      throw new TrustError('SignerMismatch', 'the signature and the AAD name different senders');
    this.#checkChannel(binding.Run, binding.Sender, binding.Port);
    this.#checkType(binding, payload);
    this.#checkOrder('message', binding.Sequence, Sequence);
    this.#checkOrder('epoch', binding.Epoch, this.#wrap?.Epoch ?? 0);
    if (binding.Covers !== (signature && this.#chain?.cover.digest()))
      throw new TrustError(
        'BrokenChain',
        'the signature does not cover exactly the unsigned messages before it',
      );
    const iv = ivOf(Sequence);
    if (security.iv?.toUpperCase() !== toHex(iv) || cipher !== this.#wrap?.Cipher) {
      throw new TrustError(
        'UnencryptedMessage',
        'the IV or the cipher is not the one that the stream is due to use',
      );
    }
    return { binding, protocol, iv, aad, payload };
  }

  /** Most messages differ from the last in their number alone. An AAD that says just that need not be parsed. */
  #usual(Sequence: number, aadText: string): Pick<CheckedMessage, 'binding' | 'aad'> | undefined {
    if (!this.#last) return undefined;
    const { Type, Version, Run, Sender, Port, Epoch, DataType, Kind } = this.#last;
    const binding = { Type, Version, Run, Sender, Port, Epoch, Sequence, DataType, Kind };
    const aad = utf8(this.#binding(binding));
    return toBase64(aad) === aadText ? { binding, aad } : undefined;
  }

  #accept(checked: CheckedMessage): CheckedMessage {
    this.#last = checked.binding;
    this.#sequence = checked.binding.Sequence;
    this.#afterGap = false;
    this.#ended = checked.binding.Kind === 'end';
    return checked;
  }

  #checkNoChain(): void {
    if (this.#chain) throw new TrustError('BrokenChain', 'the messages before this have not been signed');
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

function unencrypted(): TrustError {
  return new TrustError(
    'UnencryptedMessage',
    'the message lacks Encryption.Algorithm, Encryption.AAD or a tag',
  );
}
