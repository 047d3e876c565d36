import { AeadKey, ivOf, KEY_BYTES } from '../crypto/aead.js';
import { hashHex } from '../crypto/hash.js';
import { randomBytes, randomId, randomUUID } from '../crypto/random.js';
import { toBase64url, utf8 } from '../encoding/bytes.js';
import type { Clock } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { KeyWrap, Protocol, SecuredMessageJson } from '../generated/types.js';
import { checkNameable, type SecurityJson, signSecurity, writeSecurity } from '../objects/security.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import type { SecuredMessage } from '../verify/secured-message.js';
import type { Reader } from './agreement.js';
import { bindingWriter, Cover, LONGEST_CHAIN, type Place } from './binding.js';
import { OTHER_PROTOCOL, type Stream, type Suite } from './stream.js';

/** Far below the 2^32 messages and some 2^38 bytes that one GCM key is good for. */
const EPOCH_MESSAGES = 2 ** 24;
const EPOCH_BYTES = 2 ** 36;

export interface SealerOptions {
  readonly stream: Omit<Stream, 'sender' | 'readers'>;
  readonly sender: Signatory;
  readonly readers: readonly Reader[];
  /** The URI of the authority that issued the sender's credentials. */
  readonly issuer: string;
  readonly suite: Suite;
  /** What the messages travel by: `Custom` by default. */
  readonly protocol?: Protocol;
  /** Change keys sooner than after 2^24 messages. */
  readonly epochMessages?: number;
  readonly clock?: Clock;
}

export interface Plaintext {
  readonly dataType: string;
  readonly plaintext: Uint8Array;
}

interface Sealed extends SecuredMessage {
  readonly security: SecurityJson;
}

interface Epoch {
  readonly number: number;
  readonly key: AeadKey;
  readonly keyId: string;
  messagesLeft: number;
  bytesLeft: number;
}

/** Seals what one output port sends: once, however many read it. It picks every key and IV itself. */
export class Sealer {
  readonly #options: SealerOptions;
  readonly #epochMessages: number;
  readonly #binding: (place: Place) => string;
  readonly #channelId = randomUUID();
  #readers: readonly Reader[];
  #protocol: Protocol;
  #epoch: Epoch | undefined;
  #epochs = 0;
  #sequence = 0;

  constructor(options: SealerOptions) {
    checkNameable(options.suite.edition, options.sender.signer.publicKey.algorithm, options.suite.hash);
    const { epochMessages = EPOCH_MESSAGES } = options;
    if (!Number.isInteger(epochMessages) || epochMessages < 1)
      throw new TypeError('epochMessages must be a positive integer');
    this.#options = options;
    this.#binding = bindingWriter({ ...options.stream, sender: options.sender.id });
    this.#readers = options.readers;
    this.#protocol = options.protocol ?? OTHER_PROTOCOL;
    this.#epochMessages = Math.min(epochMessages, EPOCH_MESSAGES);
  }

  /** The number of the last message sealed. */
  get sequence(): number {
    return this.#sequence;
  }

  /** Whether `startEpoch` must come before the next message. */
  get needsKey(): boolean {
    return !this.#epoch || this.#epoch.messagesLeft <= 0 || this.#epoch.bytesLeft <= 0;
  }

  /** The next message then needs a new key, which those who have left never get. Drop any wrap that no message has followed. */
  changeReaders(readers: readonly Reader[], protocol = this.#protocol): void {
    this.#protocol = protocol;
    this.#readers = [...readers];
    if (this.#epoch?.messagesLeft === this.#epochMessages) this.#epochs--;
    this.#epoch = undefined;
  }

  /** Makes a fresh key. Send the result to the readers ahead of the next message. */
  async startEpoch(): Promise<KeyWrap> {
    const { stream, sender, suite } = this.#options;
    const readers = this.#readers;
    const secret = randomBytes(KEY_BYTES);
    const wrapped = await Promise.all(
      readers.map(async (reader) => ({ InstanceID: reader.id, Key: await reader.wrap(secret) })),
    );
    // The readers changed during the wait, so one who has left could unwrap this key.
    if (readers !== this.#readers) return this.startEpoch();
    this.#epoch = {
      number: ++this.#epochs,
      key: new AeadKey(suite.cipher, secret),
      keyId: randomId(),
      messagesLeft: this.#epochMessages,
      bytesLeft: EPOCH_BYTES,
    };
    secret.fill(0);
    return signStatement<KeyWrap>(sender, {
      Type: 'mpai-ptf/key-wrap',
      Run: stream.run,
      Port: stream.port,
      Epoch: this.#epoch.number,
      FirstSequence: this.#sequence + 1,
      Cipher: suite.cipher,
      Readers: wrapped,
    });
  }

  /** How many more messages the present key may seal. */
  get messagesLeft(): number {
    return this.needsKey ? 0 : (this.#epoch?.messagesLeft ?? 0);
  }

  seal(plaintext: Uint8Array, dataType: string): SecuredMessage {
    this.#checkType(dataType);
    return this.#alone(plaintext, dataType, 'data');
  }

  /** Seals up to 256 messages, and no more than `messagesLeft`, under one signature: that of the last. */
  sealChain(messages: readonly Plaintext[]): SecuredMessage[] {
    if (messages.length > Math.min(LONGEST_CHAIN, this.messagesLeft))
      throw new TypeError(`a chain has at most ${LONGEST_CHAIN} messages, and no more than messagesLeft`);
    for (const { dataType } of messages) this.#checkType(dataType);
    const cover = new Cover();
    return messages.map(({ plaintext, dataType }, index) => {
      if (index === messages.length - 1)
        return this.#signed(this.#seal(plaintext, dataType, 'data', index > 0 ? cover.digest() : undefined));
      const message = this.#seal(plaintext, dataType, 'data');
      cover.add(message.security);
      return message;
    });
  }

  /** The signed end of a round, in a workflow that runs in rounds. */
  sealRound(): SecuredMessage {
    return this.#alone(new Uint8Array(0), '', 'round');
  }

  /** The signed end of the stream, by which readers know that nothing was cut off. */
  sealEnd(): SecuredMessage {
    return this.#alone(new Uint8Array(0), '', 'end');
  }

  #checkType(dataType: string): void {
    const { port, dataTypes } = this.#options.stream;
    if (!dataTypes.includes(dataType))
      throw new TrustError('WrongDataType', `the port ${quote(port)} does not carry ${quote(dataType)}`);
  }

  #alone(plaintext: Uint8Array, dataType: string, kind: Place['Kind']): SecuredMessage {
    if (this.needsKey) throw new TypeError('call startEpoch first, and again whenever needsKey is true');
    return this.#signed(this.#seal(plaintext, dataType, kind));
  }

  #signed(message: Sealed): SecuredMessage {
    const { sender, clock = Date.now } = this.#options;
    signSecurity(message.security, sender, clock());
    return message;
  }

  #seal(plaintext: Uint8Array, DataType: string, Kind: Place['Kind'], Covers?: string): Sealed {
    const { sender, issuer, suite } = this.#options;
    // A chain may take the key a little past its bytes.
    const epoch = this.#epoch as Epoch;
    epoch.messagesLeft--;
    epoch.bytesLeft -= plaintext.length;
    const Sequence = ++this.#sequence;
    const iv = ivOf(Sequence);
    const aad = utf8(this.#binding({ Epoch: epoch.number, Sequence, DataType, Kind, Covers }));
    const payload = epoch.key.encrypt(iv, aad, plaintext);
    const fields = {
      issuer,
      protocol: this.#protocol,
      channelId: this.#channelId,
      hashAlgorithm: suite.hash,
      hash: hashHex(suite.hash, payload),
      cipher: suite.cipher,
      keyId: epoch.keyId,
      iv,
      aad,
    };
    return { security: writeSecurity(fields, sender.id, suite.edition), payload };
  }
}

export function messageToJson({ security, payload }: SecuredMessage): SecuredMessageJson {
  return { Security: security as SecuredMessageJson['Security'], Payload: toBase64url(payload) };
}
