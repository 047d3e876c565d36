import { backend } from './native.js';

const FIRST_BYTES = 4096;
/** Up to this length a loop is faster than a call into Node. */
const SHORT_TEXT = 512;

/** Gathers UTF-8 text in a buffer that grows. */
export class Writer {
  #buffer = backend.allocate(FIRST_BYTES);
  #length = 0;

  /** What has been written, until the next `clear`. */
  get bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  clear(): void {
    this.#length = 0;
    if (this.#buffer.length > FIRST_BYTES) this.#buffer = backend.allocate(FIRST_BYTES);
  }

  /** One ASCII character. */
  mark(character: string): void {
    this.#reserve(1)[this.#length++] = character.charCodeAt(0);
  }

  text(text: string): void {
    this.#length += backend.writeUtf8(this.#reserve(backend.utf8Length(text)), text, this.#length);
  }

  /** Writes short text in quotes, if it is all ASCII that JSON need not escape. Otherwise it writes nothing. */
  tryQuoted(text: string): boolean {
    if (text.length > SHORT_TEXT) return false;
    const buffer = this.#reserve(text.length + 2);
    let at = this.#length;
    buffer[at++] = 0x22;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return false;
      buffer[at++] = code;
    }
    buffer[at++] = 0x22;
    this.#length = at;
    return true;
  }

  #reserve(count: number): Uint8Array {
    if (this.#length + count > this.#buffer.length) {
      const larger = backend.allocate(Math.max(this.#length + count + FIRST_BYTES, 2 * this.#buffer.length));
      larger.set(this.bytes);
      this.#buffer = larger;
    }
    return this.#buffer;
  }
}
