import type { Duplex } from 'node:stream';
import { TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import { Changes } from '../waiting.js';
import { type Close, FRAMING_BYTES, type Frame, type Lane, readFrame, writeFrame } from './frame.js';
import type { LinkKeys } from './keys.js';
import { SEALING_BYTES } from './packet.js';
import { Sequencer } from './sequencer.js';
import { LinkStream } from './stream.js';
import { PACKET_BYTES, type Protocol, type Route } from './transport.js';

/** A Trust Message is one segment, on every transport. */
const MESSAGE_BYTES = 16_000;
const TRUST_WINDOW = 2;
const BEATS_PER_PATIENCE = 6;

interface SessionOptions {
  readonly keys: LinkKeys;
  readonly protocol: Protocol;
  readonly patienceMs: number;
  /** The listener has none until a sealed packet shows where the dialler is. */
  readonly route?: Route;
}

/** The sealed packets of one link: a lane for Trust Messages, a lane for the stream, and the watch for silence. */
export class Session {
  readonly keys: LinkKeys;
  readonly protocol: Protocol;
  readonly #patienceMs: number;
  readonly #changes = new Changes();
  readonly #ended = new AbortController();
  readonly #trust: Sequencer;
  readonly #heart: NodeJS.Timeout;
  #stream: LinkStream | undefined;
  #route: Route | undefined;
  #newest = 0;
  #heardAt = performance.now();
  #disowned = false;
  #farewell: Uint8Array | undefined;

  constructor({ keys, protocol, patienceMs, route }: SessionOptions) {
    this.keys = keys;
    this.protocol = protocol;
    this.#patienceMs = patienceMs;
    this.#route = route;
    this.#trust = new Sequencer({
      window: TRUST_WINDOW,
      transmit: (frame) => this.#transmit('trust', frame),
      changed: () => this.#changes.notify(),
    });
    this.#heart = setInterval(() => this.#beat(), patienceMs / BEATS_PER_PATIENCE);
  }

  /** Aborts with the reason when the link ends. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** The packet with which this side ended the link. It answers whatever still comes. */
  get farewell(): Uint8Array | undefined {
    return this.#farewell;
  }

  /** To be called once the other side has been verified. Until then, none of its data is kept. */
  openStream(): void {
    this.ended.throwIfAborted();
    this.#route?.widen?.();
    this.#stream = new LinkStream({
      segmentBytes: PACKET_BYTES[this.protocol] - SEALING_BYTES - FRAMING_BYTES,
      transmit: (frame) => this.#transmit('data', frame),
      release: (reason) => this.#leave(reason),
    });
  }

  /** Throws if the stream has already failed. */
  handOver(): Duplex {
    if (!this.#stream) throw new TypeError('the stream has not been opened');
    return this.#stream.handOver();
  }

  async sendMessage(bytes: Buffer): Promise<void> {
    checkSize('a Trust Message on a link', bytes.length, MESSAGE_BYTES);
    await this.#until(() => this.#trust.hasRoom && this.#trust.send(bytes));
  }

  /** What arrived before the link ended is still given. */
  nextMessage(): Promise<Buffer> {
    return this.#until(() => this.#trust.take() ?? false);
  }

  async messagesDelivered(): Promise<void> {
    await this.#until(() => this.#trust.inFlight === 0);
  }

  /** Takes the body of a sealed packet. One that is forged or altered has no effect. */
  receive(body: Buffer, back?: Route): void {
    const opened = this.ended.aborted ? undefined : this.keys.open(body);
    const read = opened && readFrame(opened.frame);
    if (!read) return;
    // A copy of an earlier packet is no sign of life, and must not divert the link.
    if (opened.number > this.#newest) {
      this.#newest = opened.number;
      this.#heardAt = performance.now();
      this.#disowned = false;
      this.#route = back ?? this.#route;
      if (this.#stream) back?.widen?.();
    }
    const [lane, frame] = read;
    if (frame.type === 'close') this.#part(frame);
    else (lane === 'trust' ? this.#trust : this.#stream?.lane)?.receive(frame);
  }

  /** Someone says that the link is unknown at the far end. Anyone could, so it only explains a silence. */
  disown(): void {
    this.#disowned = true;
  }

  /** Shows the other side where this one is, and finds out what has been lost. */
  probe(): void {
    this.#trust.probe();
    if (this.#stream?.lane.inFlight) this.#stream.lane.probe();
  }

  fail(reason: TrustError): void {
    if (this.ended.aborted) return;
    this.#leave(reason);
    this.#stream?.destroy(reason);
  }

  #until<T>(attempt: () => T | false): Promise<T> {
    return this.#changes.until(() => {
      const result = attempt();
      if (result === false) this.ended.throwIfAborted();
      return result;
    });
  }

  #transmit(lane: Lane, frame: Frame): void {
    this.#route?.send(this.keys.seal(writeFrame(lane, frame)));
  }

  #beat(): void {
    const silentMs = performance.now() - this.#heardAt;
    const stalledMs = Math.max(this.#trust.stalledMs, this.#stream?.lane.stalledMs ?? 0);
    if (Math.max(silentMs, stalledMs) >= this.#patienceMs) this.fail(this.#lossOfPatience(silentMs));
    else if (this.#route && silentMs >= this.#patienceMs / BEATS_PER_PATIENCE) this.#trust.probe();
  }

  #lossOfPatience(silentMs: number): TrustError {
    if (this.#disowned)
      return new TrustError(
        'Unavailable',
        'the far end no longer knows this link; it may have been restarted',
      );
    const what =
      silentMs > this.#patienceMs / 2 ? 'nothing has come from' : 'nothing that was sent has reached';
    return new TrustError(
      'Timeout',
      `${what} the other Controller for ${this.#patienceMs} ms, over ${this.protocol}`,
    );
  }

  #leave(reason: TrustError): void {
    if (this.ended.aborted) return;
    const { code, message } = reason;
    const next = this.#stream?.lane.received ?? 0;
    this.#farewell = this.keys.seal(writeFrame('data', { type: 'close', next, code, message }));
    this.#route?.send(this.#farewell);
    this.#stop(reason);
  }

  #part({ next, code, message }: Close): void {
    const reason = new TrustError(code, `the other Controller ended the link: ${message}`);
    this.#stop(reason, next);
    this.#stream?.part(reason);
  }

  #stop(reason: TrustError, delivered?: number): void {
    clearInterval(this.#heart);
    this.#trust.stop();
    this.#stream?.lane.stop(delivered);
    this.#ended.abort(reason);
    this.#changes.notify();
  }
}
