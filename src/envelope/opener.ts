import { AeadKey } from '../crypto/aead.js';
import type { PublicKey } from '../crypto/keys.js';
import { TrustError } from '../errors.js';
import type { SecuredMessage } from '../verify/secured-message.js';
import type { AgreementKey } from './agreement.js';
import { type CheckedMessage, Checker } from './checker.js';
import type { Stream } from './stream.js';

export interface OpenedMessage {
  readonly sequence: number;
  /** True for the sender's signed end of the stream, which has no content. */
  readonly end: boolean;
  /** True for its signed end of a round, which has none either. */
  readonly endOfRound: boolean;
  readonly dataType: string;
  readonly plaintext: Uint8Array;
}

/** As much of an agreement key as it takes to find one's own wrap, and to open it. */
interface ReadingKey extends Pick<AgreementKey, 'unwrap'> {
  readonly announcement: { readonly KeyID: string };
}

/** A reader's side of one stream: checks each frame in order, and decrypts. */
export class Opener {
  readonly #checker: Checker;
  readonly #agreementKey: ReadingKey;
  #key: AeadKey | undefined;
  #failed = false;

  constructor(stream: Stream, senderKey: PublicKey, agreementKey: ReadingKey) {
    this.#checker = new Checker(stream, senderKey);
    this.#agreementKey = agreementKey;
  }

  async startEpoch(keyWrap: unknown): Promise<void> {
    const { Readers, Cipher } = this.#checker.checkKeyWrap(keyWrap);
    this.#key = undefined;
    const mine = Readers.find((reader) => reader.InstanceID === this.#agreementKey.announcement.KeyID);
    const secret = await this.#agreementKey.unwrap(mine?.Key ?? '');
    this.#key = new AeadKey(Cipher, secret);
    secret.fill(0);
  }

  skipThrough(sequence: number): void {
    this.#checker.skipThrough(sequence);
  }

  open(message: SecuredMessage): OpenedMessage {
    return this.#decrypt(this.#checker.checkMessage(message));
  }

  /** For chain mode. Nothing is decrypted before a signature covers it, so an unsigned message gives none yet. */
  openChained(message: SecuredMessage): OpenedMessage[] {
    return this.#checker.checkChained(message).map((checked) => this.#decrypt(checked));
  }

  #decrypt({ binding, iv, aad, payload }: CheckedMessage): OpenedMessage {
    const plaintext = this.#failed ? undefined : this.#key?.decrypt(iv, aad, payload);
    if (!plaintext) {
      // The message has taken its place in the order, so to go on, even in a new epoch, would hide a gap.
      this.#failed = true;
      throw new TrustError('DecryptionFailed', 'the message could not be decrypted');
    }
    return {
      sequence: binding.Sequence,
      end: binding.Kind === 'end',
      endOfRound: binding.Kind === 'round',
      dataType: binding.DataType,
      plaintext,
    };
  }
}
