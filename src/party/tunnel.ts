import { Duplex } from 'node:stream';
import { concat } from '../encoding/bytes.js';
import { knownReason, TrustError } from '../errors.js';
import type { TunnelControl } from '../generated/types.js';
import type { Link } from './link.js';

const LONGEST_PIECE = 2 ** 20;
/** What a waiting piece is taken to cost beyond its bytes, so that small ones are bounded too. */
const OVERHEAD_BYTES = 512;

/** One end of a second connection, whose bytes travel in the control messages of a module's own. */
export class Tunnel extends Duplex {
  readonly #link: Pick<Link<TunnelControl>, 'control' | 'whenSent'>;
  readonly #id: string;
  readonly #pieceBytes: number;
  #farEndClosed = false;
  /** Those that have come since the reader last asked for more. */
  #pieces = 0;

  constructor(link: Pick<Link<TunnelControl>, 'control' | 'whenSent'>, id: string, messageBytes: number) {
    super();
    this.#link = link;
    this.#id = id;
    this.#pieceBytes = Math.min(messageBytes, LONGEST_PIECE);
    // It may fail before anyone reads it, who then gets the reason.
    this.on('error', () => {});
  }

  /** The memory that is taken by what has come and has not been read. */
  get waitingBytes(): number {
    return this.readableLength + this.#pieces * OVERHEAD_BYTES;
  }

  hear({ Closed, Reason, Message = '' }: TunnelControl, payload: Uint8Array): void {
    if (this.#farEndClosed || this.destroyed) return;
    this.#farEndClosed = Closed === true;
    this.#pieces++;
    // A copy, since a view would keep all of its frame in memory.
    if (!Closed) this.push(new Uint8Array(payload));
    else if (Reason === undefined) this.push(null);
    else this.destroy(new TrustError(knownReason(Reason) ?? 'InternalError', Message));
  }

  override _read(): void {
    this.#pieces = 0;
  }

  override _writev(chunks: { chunk: Uint8Array }[], callback: () => void): void {
    const bytes = concat(chunks.map(({ chunk }) => chunk));
    for (let start = 0; start < bytes.length; start += this.#pieceBytes)
      this.#link.control({ Type: 'tunnel', Id: this.#id }, bytes.subarray(start, start + this.#pieceBytes));
    this.#link.whenSent(callback);
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const why = error instanceof TrustError && { Reason: error.code, Message: error.message };
    if (!this.#farEndClosed) this.#link.control({ Type: 'tunnel', Id: this.#id, Closed: true, ...why });
    callback(error);
  }
}
