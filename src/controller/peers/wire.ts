import { SECOND } from '../../encoding/time.js';
import { type Frame, makeFrame } from '../../envelope/frame.js';
import { knownReason, printable, TrustError } from '../../errors.js';
import { isPeerControl } from '../../generated/peer-protocol.js';
import type { PeerControl, ToModule } from '../../generated/types.js';
import type { Limits } from '../../limits.js';
import type { PeerLink } from '../../link/links.js';
import { Link, readControl } from '../../party/link.js';

const PEER_ROUTE = 1;
const LONGEST_MESSAGE = 1024;
/** How long a peer has to answer, or to take the last word. */
export const PEER_PATIENCE = 30 * SECOND;

/** A link to another Controller. It carries the frames of one party and, between them, what the two Controllers say. */
export class Wire extends Link<ToModule> {
  readonly far: PeerLink;
  /** Resolves once the link has closed, however that came about. */
  readonly closed: Promise<void>;
  /** Is given what the peer says, in its order among the frames. */
  listener: (message: PeerControl) => void | Promise<void> = unexpected;
  readonly #all: AsyncGenerator<Frame, void>;
  readonly #closing = new AbortController();

  constructor(far: PeerLink, limits: Limits) {
    super(far.stream, limits);
    this.far = far;
    this.closed = new Promise((resolve) =>
      far.stream.closed ? resolve() : far.stream.once('close', resolve),
    );
    void this.closed.then(() => this.#closing.abort());
    this.#all = this.frames;
    this.frames = this.#sift();
  }

  /** Aborts once nothing more will be heard. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  say(message: PeerControl): void {
    this.send(makeFrame('control', PEER_ROUTE, message));
  }

  /** What the peer says before any party's frames: a request, or the answer to one. */
  async next(): Promise<PeerControl> {
    const timer = setTimeout(() => this.far.stream.destroy(silence()), PEER_PATIENCE);
    const { value: frame } = await this.#all.next().finally(() => clearTimeout(timer));
    if (!frame) throw new TrustError('Unavailable', 'the other Controller closed the link');
    return readPeerControl(frame) ?? unexpected();
  }

  /** The reason goes behind all that has been sent, and the peer has a while to take it. */
  override close(reason?: TrustError): void {
    if (this.closing.aborted) return;
    this.#closing.abort();
    const { stream } = this.far;
    this.say({
      Type: 'ended',
      Reason: reason?.code,
      Message: reason?.message.slice(0, LONGEST_MESSAGE).toWellFormed(),
    });
    stream.end();
    const timer = setTimeout(() => stream.destroy(), PEER_PATIENCE);
    void this.closed.then(() => clearTimeout(timer));
    // Whatever the peer still sends is thrown away, up to its own end.
    void this.#all
      .return()
      .finally(() => stream.resume())
      .catch(() => {});
  }

  async *#sift(): AsyncGenerator<Frame, void> {
    for await (const frame of this.#all) {
      const message = readPeerControl(frame);
      if (message?.Type === 'ended') return;
      if (message) await this.listener(message);
      else yield frame;
    }
  }
}

/** No party may send such a frame, or it could speak for its Controller. */
export function isBetweenPeers({ kind, route }: Frame): boolean {
  return kind === 'control' && route !== 0;
}

export function unexpected(): never {
  throw new TrustError('ProtocolViolation', 'the other Controller sent something out of turn');
}

export function silence(): TrustError {
  return new TrustError('Timeout', `the other Controller did not answer within ${PEER_PATIENCE} ms`);
}

/** It throws the reason with which the peer has ended the link, if it gave one. */
function readPeerControl(frame: Frame): PeerControl | undefined {
  if (!isBetweenPeers(frame)) return undefined;
  const message = readControl(frame, isPeerControl);
  if (message.Type !== 'ended' || message.Reason === undefined) return message;
  throw new TrustError(
    knownReason(message.Reason) ?? 'RequestRefused',
    `the other Controller says: ${printable(message.Message ?? '')}`,
  );
}
