import { SHA256 } from '../crypto/algorithms.js';
import { createHasher, type Hasher } from '../crypto/hash.js';
import { toHex } from '../encoding/bytes.js';
import { canonicalBytes, canonicalize } from '../encoding/canonical.js';
import type { FrameBinding } from '../generated/types.js';
import type { Stream } from './stream.js';

/** What tells one message of a stream from another. */
export type Place = Pick<FrameBinding, 'Epoch' | 'Sequence' | 'DataType' | 'Kind' | 'Covers'>;

/** Writes the AAD of a stream's messages: a canonical FrameBinding, whose fixed members are written only once. */
export function bindingWriter({
  run,
  sender,
  port,
}: Pick<Stream, 'run' | 'sender' | 'port'>): (place: Place) => string {
  const stream = canonicalize({ Port: port, Run: run, Sender: sender }).slice(1, -1);
  return ({ Covers, DataType, Epoch, Kind, Sequence }) =>
    `{${Covers ? `"Covers":"${Covers}",` : ''}"DataType":${JSON.stringify(DataType)},"Epoch":${Epoch},"Kind":"${Kind}",` +
    `${stream},"Sequence":${Sequence},"Type":"mpai-ptf/frame","Version":1}`;
}

/** The most messages that one signature may cover, its own included. */
export const LONGEST_CHAIN = 256;

/** The unsigned messages at the start of a chain. Its last message is signed, and has their digest as `Covers`. */
export class Cover {
  readonly #hasher: Hasher = createHasher(SHA256);

  /** A canonical object delimits itself, so no two lists of them give the same text. */
  add(security: unknown): void {
    this.#hasher.update(canonicalBytes(security));
  }

  digest(): string {
    return toHex(this.#hasher.digest());
  }
}
