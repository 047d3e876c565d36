import type { Reader } from '../envelope/agreement.js';
import { makeFrame, sizeOf } from '../envelope/frame.js';
import type { Plaintext, Sealer } from '../envelope/sealer.js';
import { checkSending } from '../envelope/terms.js';
import { TrustError } from '../errors.js';
import type { CreditControl, FrameBinding, KeyWrap, OutputPort, Protocol } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { SecuredMessage } from '../verify/secured-message.js';
import { Turns } from '../waiting.js';
import type { Shared } from './shared.js';
import { BYTES, checkTerms, encodeValue } from './values.js';

const CHAIN_MESSAGES = 64;
const CHAIN_BYTES = 2 ** 18;

/** The sending side of one output port. */
export class Outlet {
  /** What the readers have room for. */
  credit: Pick<CreditControl, 'Until' | 'UntilBytes'> = { Until: 0, UntilBytes: 0 };
  /** Whether any channel leaves it. */
  wired = false;
  readonly #shared: Shared;
  readonly #route: number;
  readonly #port: OutputPort;
  readonly #sealer: Sealer;
  readonly #turns = new Turns();
  /** Readers for whom no key has been made yet. */
  #newReaders: [readonly Reader[], Protocol] | undefined;
  #unsentWrap: KeyWrap | undefined;
  #sentBytes = 0;
  /** In chain mode, the messages that wait to be sealed under one signature. */
  #chain: Plaintext[] = [];
  #chainBytes = 0;
  #ending: Promise<void> | undefined;

  constructor(shared: Shared, route: number, port: OutputPort, sealer: Sealer) {
    this.#shared = shared;
    this.#route = route;
    this.#port = port;
    this.#sealer = sealer;
  }

  /** Whether a value would go at once. */
  get hasRoom(): boolean {
    return !this.#shared.paused && (!this.wired || this.#mayBegin('data'));
  }

  rewire(readers: readonly Reader[], protocol: Protocol, wired: boolean): void {
    this.#newReaders = [readers, protocol];
    this.wired = wired;
  }

  /** Waits while the readers are full or the party is paused. A value for a port without a channel is dropped. */
  async send(value: unknown, signal?: AbortSignal): Promise<void> {
    if (this.#ending) throw new TrustError('WorkflowStopped', 'the port has been closed');
    const { dataType, plaintext } = encodeValue(this.#port.Port, this.#port.DataTypes, value);
    checkTerms(value, (exchange) => checkSending(exchange, this.#shared.names, this.#shared.clock()));
    checkSize('the message', plaintext.length, this.#shared.messageBytes);
    const send = (): void =>
      this.#shared.chains
        ? this.#gather({ plaintext, dataType })
        : this.#transmit([this.#sealer.seal(plaintext, dataType)]);
    if (this.wired) await this.#emit('data', send, signal);
  }

  async endRound(): Promise<void> {
    if (this.wired) await this.#emit('round', () => this.#transmit([this.#sealer.sealRound()]));
  }

  end(): Promise<void> {
    this.#ending ??= this.#emit('end', () => this.#transmit([this.#sealer.sealEnd()]));
    return this.#ending;
  }

  /** Seals and sends the chain that has gathered. */
  flush(): void {
    if (this.#chain.length === 0) return;
    const messages = this.#sealer.sealChain(this.#chain);
    [this.#chain, this.#chainBytes] = [[], 0];
    this.#transmit(messages);
  }

  #mayBegin(kind: FrameBinding['Kind']): boolean {
    const { Until, UntilBytes } = this.credit;
    const hasBytes = kind === 'round' || this.#sentBytes < UntilBytes;
    return kind === 'end' || (this.#sealer.sequence + this.#chain.length < Until && hasBytes);
  }

  /** The chain ends when it is full, and at the latest when the sender next falls idle. */
  #gather({ plaintext, dataType }: Plaintext): void {
    this.#chainBytes += plaintext.length;
    const room = Math.min(
      CHAIN_MESSAGES,
      this.#sealer.messagesLeft,
      this.credit.Until - this.#sealer.sequence,
    );
    const isLast = this.#chain.length + 1 >= room || this.#chainBytes >= CHAIN_BYTES;
    // The sender may use its buffer again before the chain is sealed.
    this.#chain.push({
      plaintext: isLast || dataType !== BYTES ? plaintext : Buffer.from(plaintext),
      dataType,
    });
    if (isLast) this.flush();
    else if (this.#chain.length === 1) setImmediate(() => this.flush());
  }

  #transmit(messages: readonly SecuredMessage[]): void {
    const frames = messages.map(({ security, payload }) =>
      makeFrame('message', this.#route, security, payload),
    );
    if (this.#unsentWrap) frames.unshift(makeFrame('key-wrap', this.#route, this.#unsentWrap));
    this.#unsentWrap = undefined;
    for (const frame of frames) this.#sentBytes += sizeOf(frame);
    this.#shared.link.send(...frames);
  }

  #emit(kind: FrameBinding['Kind'], send: () => void, signal?: AbortSignal): Promise<void> {
    const { changes } = this.#shared;
    // Checking for a pause and sending are one step, so that nothing follows the answer to a pause.
    const attempt = (): 'sent' | 'needs a key' | false => {
      if (kind !== 'data' || this.#newReaders) this.flush();
      if (this.#shared.paused || !this.#mayBegin(kind)) return false;
      if (this.#newReaders || this.#sealer.needsKey) return 'needs a key';
      send();
      return 'sent';
    };
    return this.#turns.take(async () => {
      while ((await changes.until(attempt, signal)) !== 'sent') {
        if (this.#newReaders) this.#sealer.changeReaders(...this.#newReaders);
        this.#newReaders = undefined;
        this.#unsentWrap = await this.#sealer.startEpoch();
      }
    }, signal);
  }
}
