import { isUtf8 } from 'node:buffer';
import { decrypt, ivOf, unwrap } from './encryption.js';
import { control } from './frames.js';
import { checkSigned, demand, hash } from './signatures.js';

/** One sender's stream into the input, with the messages that wait. */
export class Lane {
  open = true;
  queue = [];
  #self;
  #route;
  #port;
  #sender;
  #key;
  #epoch = 0;
  #sequence = 0;
  #used = 0;
  #afterGap = false;

  constructor(self, { Route, Stream }) {
    this.#self = self;
    this.#route = Route;
    this.#port = Stream.port;
    this.#sender = self.peer(Stream.sender);
  }

  receive({ kind, head, payload }) {
    demand(this.open || (kind === 'notice' && head.Kind === 'recall'), 'OutOfOrderMessage');
    if (kind === 'notice') this.#heed(head);
    else if (kind === 'key-wrap') this.#startEpoch(head);
    else this.#open(head, payload);
  }

  take() {
    const message = this.queue.shift();
    if (message.kind === 'data') this.#used++;
    this.#report(message);
    return message;
  }

  #report({ sequence }) {
    control('taken', { Route: this.#route, Sequence: sequence, Count: this.#used });
  }

  #heed(notice) {
    const { Run, Reader, Route, Kind, Through } = notice;
    checkSigned(notice, this.#self.runKey, 'InvalidMessageSignature');
    demand(Run === this.#self.run && Reader === this.#self.id && Route === this.#route, 'UndeclaredChannel');
    if (Kind === 'gap') {
      demand(Through > this.#sequence, 'ReplayedMessage');
      this.#sequence = Through;
      this.#afterGap = true;
    } else if (Kind === 'recall') {
      while (this.queue[0]?.sequence <= Through) this.#report(this.queue.shift());
    } else this.open = false;
  }

  #startEpoch(keyWrap) {
    const { Run, KeyID, Port, Epoch, FirstSequence, Readers } = keyWrap;
    checkSigned(keyWrap, this.#sender.key, 'InvalidMessageSignature');
    this.#checkStream(Run, KeyID, Port);
    const [epoch, first] = [this.#epoch + 1, this.#sequence + 1];
    checkOrder(Epoch, this.#afterGap ? Math.max(Epoch, epoch) : epoch);
    checkOrder(FirstSequence, this.#afterGap ? Math.min(FirstSequence, first) : first);
    const mine = Readers.find(({ InstanceID }) => InstanceID === this.#self.id);
    demand(mine, 'DecryptionFailed');
    this.#key = unwrap(mine.Key, this.#self.agreement.privateKey);
    this.#epoch = Epoch;
  }

  #open(head, payload) {
    const { Integrity, Encryption } = head.Security;
    checkSigned(head, this.#sender.key, 'InvalidMessageSignature', Integrity);
    demand(Integrity.Hash.Value === hash(payload), 'InvalidMessageHash');
    const aad = Buffer.from(Encryption.AAD, 'base64');
    const { Run, Sender, Port, Epoch, Sequence, DataType, Kind } = JSON.parse(aad);
    this.#checkStream(Run, Sender, Port);
    checkOrder(Sequence, this.#sequence + 1);
    checkOrder(Epoch, this.#epoch);
    demand(DataType === (Kind === 'data' ? 'string' : ''), 'WrongDataType');
    const plaintext = decrypt(this.#key, ivOf(Sequence), aad, payload);
    demand(isUtf8(plaintext), 'WrongDataType');
    this.#sequence = Sequence;
    this.#afterGap = false;
    if (Kind === 'end') this.open = false;
    else this.queue.push({ kind: Kind, sequence: Sequence, text: plaintext.toString() });
  }

  #checkStream(run, sender, port) {
    demand(run === this.#self.run && sender === this.#sender.id && port === this.#port, 'UndeclaredChannel');
  }
}

function checkOrder(actual, due) {
  demand(actual === due, actual < due ? 'ReplayedMessage' : 'OutOfOrderMessage');
}
