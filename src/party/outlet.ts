import type { Reader } from '../envelope/agreement.js';
import { type Frame, makeFrame, sizeOf } from '../envelope/frame.js';
import type { Sealer } from '../envelope/sealer.js';
import { checkSending } from '../envelope/terms.js';
import { TrustError } from '../errors.js';
import type { CreditControl, FrameBinding, KeyWrap, OutputPort, Protocol } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { SecuredMessage } from '../verify/secured-message.js';
import { Turns } from '../waiting.js';
import type { Shared } from './shared.js';
import { checkTerms, encodeValue } from './values.js';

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
    if (this.wired) await this.#emit(() => this.#sealer.seal(plaintext, dataType), 'data', signal);
  }

  async endRound(): Promise<void> {
    if (this.wired) await this.#emit(() => this.#sealer.sealRound(), 'round');
  }

  end(): Promise<void> {
    this.#ending ??= this.#emit(() => this.#sealer.sealEnd(), 'end');
    return this.#ending;
  }

  #mayBegin(kind: FrameBinding['Kind']): boolean {
    const { Until, UntilBytes } = this.credit;
    return (
      kind === 'end' || (this.#sealer.sequence < Until && (kind === 'round' || this.#sentBytes < UntilBytes))
    );
  }

  #transmit(frame: Frame): void {
    this.#sentBytes += sizeOf(frame);
    this.#shared.link.send(frame);
  }

  #emit(seal: () => SecuredMessage, kind: FrameBinding['Kind'], signal?: AbortSignal): Promise<void> {
    const { changes } = this.#shared;
    // Checking for a pause and sending are one step, so that nothing follows the answer to a pause.
    const attempt = (): 'sent' | 'needs a key' | false => {
      if (this.#shared.paused || !this.#mayBegin(kind)) return false;
      if (this.#newReaders || this.#sealer.needsKey) return 'needs a key';
      const { security, payload } = seal();
      if (this.#unsentWrap) this.#transmit(makeFrame('key-wrap', this.#route, this.#unsentWrap));
      this.#unsentWrap = undefined;
      this.#transmit(makeFrame('message', this.#route, security, payload));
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
