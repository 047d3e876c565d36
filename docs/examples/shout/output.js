import { randomBytes, randomUUID } from 'node:crypto';
import { CIPHER, encrypt, ivOf, wrap } from './encryption.js';
import { send } from './frames.js';
import { canonical, hash, signed } from './signatures.js';

const ROUTE = 0;
const EPOCH_MESSAGES = 2 ** 24;
const EPOCH_BYTES = 2 ** 36;

/** The stream of the only output. */
export class Output {
  credit = { Until: 0, UntilBytes: 0 };
  #self;
  #port;
  #readers = [];
  #protocol = 'Custom';
  #wired = false;
  #channelId = randomUUID();
  #epoch = { number: 0, messagesLeft: 0 };
  #sequence = 0;
  #bytes = 0;

  constructor(self, port) {
    this.#self = self;
    this.#port = port;
  }

  hasRoomFor(kind) {
    const { Until, UntilBytes } = this.credit;
    return !this.#wired || (this.#sequence < Until && (kind !== 'data' || this.#bytes < UntilBytes));
  }

  rewire({ Readers, Protocol, Wired }) {
    this.#protocol = Protocol;
    this.#readers = Readers.map((id) => this.#self.peer(id));
    this.#wired = Wired;
    this.#epoch.messagesLeft = 0;
  }

  send(Kind, text = '') {
    if (!this.#wired && Kind !== 'end') return;
    if (this.#epoch.messagesLeft <= 0 || this.#epoch.bytesLeft <= 0) this.#startEpoch();
    const [self, epoch, Sequence] = [this.#self, this.#epoch, ++this.#sequence];
    const stream = { Run: self.run, Sender: self.id, Port: this.#port, Epoch: epoch.number };
    const DataType = Kind === 'data' ? 'string' : '';
    const aad = Buffer.from(
      canonical({ Type: 'mpai-ptf/frame', Version: 1, ...stream, Sequence, DataType, Kind }),
    );
    const iv = ivOf(Sequence);
    const payload = encrypt(epoch.key, iv, aad, Buffer.from(text));
    epoch.messagesLeft--;
    epoch.bytesLeft -= payload.length;
    const Security = {
      Identity: { Issuer: self.issuer, CredentialType: 'custom', Source: [{ ProcessID: self.id }] },
      Transmission: { Protocol: this.#protocol, ChannelId: this.#channelId },
      Integrity: { Hash: { Algorithm: 'SHA-256', Value: hash(payload) } },
      Encryption: { Algorithm: CIPHER, KeyId: epoch.id, IV: iv.toString('hex'), AAD: aad.toString('base64') },
      Timestamps: { SignedAt: { Header: 'OSD-TIM-V1.5', TimeID: 'signed', Data: new Date().toISOString() } },
    };
    const signer = { Algorithm: 'ECDSA-P256-SHA256', PublicKeyId: self.id };
    const head = signed(
      { Header: 'AIF-SEC-V3.0', Security },
      self.signing.privateKey,
      Security.Integrity,
      signer,
    );
    this.#bytes += send('message', ROUTE, head, payload);
  }

  #startEpoch() {
    const key = randomBytes(32);
    this.#epoch = {
      key,
      id: `urn:uuid:${randomUUID()}`,
      number: this.#epoch.number + 1,
      messagesLeft: Math.min(this.#self.init.EpochMessages ?? EPOCH_MESSAGES, EPOCH_MESSAGES),
      bytesLeft: EPOCH_BYTES,
    };
    const keyWrap = this.#self.statement('key-wrap', {
      Port: this.#port,
      Epoch: this.#epoch.number,
      FirstSequence: this.#sequence + 1,
      Cipher: CIPHER,
      Readers: this.#readers.map(({ id, agreementKey }) => ({
        InstanceID: id,
        Key: wrap(key, agreementKey),
      })),
    });
    this.#bytes += send('key-wrap', ROUTE, keyWrap);
  }
}
