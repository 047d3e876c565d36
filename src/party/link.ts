import type { Duplex } from 'node:stream';
import { parseJson } from '../encoding/json.js';
import { type Validator, validate } from '../encoding/validate.js';
import { encodeFrame, type Frame, FrameDecoder, makeFrame } from '../envelope/frame.js';
import { TrustError } from '../errors.js';
import type { Limits } from '../limits.js';

/** More would keep the reader waiting while it could work. */
const MOST_GATHERED = 4;

/** One end of the pipe between the Controller and a party. It sends the control messages `Out`. */
export class Link<Out> {
  /** Ends when the pipe closes, and throws if it carries anything but frames. */
  frames: AsyncGenerator<Frame, void>;
  /** Is called ahead of each control message, which must not overtake anything that has been held back. */
  flush: () => void = () => {};
  readonly #stream: Duplex;
  #gathered = 0;

  constructor(stream: Duplex, limits: Pick<Limits, 'objectBytes' | 'messageBytes'>) {
    this.#stream = stream;
    // A broken pipe shows as the end of the frames.
    stream.on('error', () => {});
    this.frames = readFrames(stream, new FrameDecoder(limits));
  }

  /** The far end has not been reading as fast as it is sent to. */
  get isBackedUp(): boolean {
    return this.#stream.writableNeedDrain;
  }

  send(...frames: readonly Frame[]): void {
    if (!this.#stream.writable) return;
    this.#stream.cork();
    for (const frame of frames) for (const part of encodeFrame(frame)) this.#stream.write(part);
    this.#stream.uncork();
  }

  /** Like `send`, but a few frames that follow closely share one system call. */
  forward(frame: Frame): void {
    if (this.#gathered++ === 0) {
      this.#stream.cork();
      process.nextTick(() => this.#release());
    }
    this.send(frame);
    if (this.#gathered >= MOST_GATHERED) this.#release();
  }

  control(message: Out, payload?: Uint8Array): void {
    this.flush();
    this.send(makeFrame('control', 0, message, payload));
  }

  /** Calls back once all that has been sent has left this process, or the pipe has broken. */
  whenSent(callback: () => void): void {
    if (this.#stream.writableLength === 0 || !this.#stream.writable) callback();
    else this.#stream.write(new Uint8Array(0), () => callback());
  }

  /** The reason is for links on which it can be told. */
  close(_reason?: TrustError): void {
    this.#release();
    this.#stream.destroy();
  }

  #release(): void {
    if (this.#gathered > 0) this.#stream.uncork();
    this.#gathered = 0;
  }
}

export function readHead({ head }: Frame): unknown {
  // The decoder has bounded its size.
  return parseJson(head, { maxBytes: head.length });
}

export function readControl<In>(frame: Frame, validator: Validator<In>): In {
  if (frame.kind !== 'control')
    throw new TrustError('ProtocolViolation', `a ${frame.kind} came where a control message is due`);
  return validate(validator, readHead(frame), 'ProtocolViolation', 'the control message');
}

async function* readFrames(stream: Duplex, decoder: FrameDecoder): AsyncGenerator<Frame, void> {
  try {
    for await (const chunk of stream.iterator({ destroyOnReturn: false })) yield* decoder.push(chunk);
  } catch (error) {
    if (error instanceof TrustError) throw error;
  }
}
