import { quote, TrustError } from '../errors.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import {
  type ChannelType,
  fitsType,
  formatChannelType,
  isByteArray,
  parseChannelType,
} from '../metadata/channel-type.js';
import { decodeValue, encodeValue } from '../party/values.js';

// A buffer is a value as it travels on a channel. No error here may show one.

/** A value of a channel type, in a buffer of its own. */
export class Message {
  /** In its one spelling: `byte[]` is `uint8[]`. */
  readonly dataType: string;
  readonly #type: ChannelType;
  #buffer: Uint8Array | undefined;

  /** Copies `bytes`. Refuses with `WrongDataType` unless they hold a value of the type. */
  constructor(dataType: string, bytes: Uint8Array) {
    this.#type = parseChannelType(dataType);
    this.dataType = formatChannelType(this.#type);
    this.#buffer = new Uint8Array(checkBuffer(bytes));
    decode(this.#type, this.#buffer);
  }

  static of(dataType: string, value: unknown): Message {
    return new Message(dataType, encode(parseChannelType(dataType), value));
  }

  /** A new value each time, which `delete` does not reach. */
  get value(): unknown {
    const value = decode(this.#type, this.buffer);
    return value instanceof Uint8Array ? new Uint8Array(value) : value;
  }

  /** The message's own memory, not a copy. */
  get buffer(): Uint8Array {
    return this.#buffer ?? deleted('message');
  }

  get bitLength(): number {
    return this.buffer.length * 8;
  }

  copy(): Message {
    return new Message(this.dataType, this.buffer);
  }

  /** Overwrites the buffer with zeros. Deleting again does nothing. */
  delete(): void {
    this.#buffer?.fill(0);
    this.#buffer = undefined;
  }
}

/** Takes parts out of buffers, each in a new buffer. A buffer of another type is `WrongDataType`. */
export class MessageParser {
  #parsed: ChannelType | undefined;

  constructor(type: string) {
    this.#parsed = parseChannelType(type);
  }

  /** Null unless the type is a struct with this member. */
  structField(buffer: Uint8Array, name: string): Uint8Array | null {
    return this.#member('struct', buffer, name);
  }

  /** Null unless the type is a variant, and the buffer holds this alternative. */
  variant(buffer: Uint8Array, name: string): Uint8Array | null {
    return this.#member('variant', buffer, name);
  }

  /** -1 unless the type is an array, and the buffer holds one. */
  arrayLength(buffer: Uint8Array): number {
    const type = this.#type;
    try {
      return type.kind === 'array' ? (decode(type, buffer) as ArrayLike<unknown>).length : -1;
    } catch (error) {
      if (error instanceof TrustError && error.code === 'WrongDataType') return -1;
      throw error;
    }
  }

  /** Null unless the type is an array, and the buffer holds this element. Counts from 0. */
  arrayField(buffer: Uint8Array, index: number): Uint8Array | null {
    const type = this.#type;
    const items = decode(type, buffer) as ArrayLike<unknown>;
    if (type.kind !== 'array' || !Number.isInteger(index) || index < 0 || index >= items.length) return null;
    return encodePart(type.element, items[index]);
  }

  delete(): void {
    this.#parsed = undefined;
  }

  get #type(): ChannelType {
    return this.#parsed ?? deleted('parser');
  }

  #member(kind: 'struct' | 'variant', buffer: Uint8Array, name: string): Uint8Array | null {
    const type = this.#type;
    const value = decode(type, buffer) as Record<string, unknown>;
    const member = type.kind === kind ? type.members.get(name) : undefined;
    return member && Object.hasOwn(value, name) ? encodePart(member, value[name]) : null;
  }
}

function encode(type: ChannelType, value: unknown): Uint8Array {
  if (!fitsType(type, value)) wrongType(type);
  if (type.kind === 'empty') return new Uint8Array(0);
  return encodeValue('Message', [formatChannelType(type)], value).plaintext;
}

/** Bytes are an array of numbers inside JSON, and raw once taken out. */
function encodePart(type: ChannelType, part: unknown): Uint8Array {
  return new Uint8Array(isByteArray(type) ? (part as number[]) : encode(type, part));
}

function decode(type: ChannelType, buffer: Uint8Array): unknown {
  const plaintext = checkBuffer(buffer);
  if (type.kind === 'empty') return plaintext.length === 0 ? undefined : wrongType(type);
  const value = decodeValue({ dataType: formatChannelType(type), plaintext });
  return fitsType(type, value) ? value : wrongType(type);
}

function checkBuffer(buffer: unknown): Uint8Array {
  if (!(buffer instanceof Uint8Array))
    throw new TrustError('InvalidArgument', 'a buffer must be a Uint8Array');
  checkSize('the buffer', buffer.length, DEFAULT_LIMITS.messageBytes);
  return buffer;
}

function wrongType(type: ChannelType): never {
  throw new TrustError('WrongDataType', `the value is not of the type ${quote(formatChannelType(type))}`);
}

function deleted(what: string): never {
  throw new TrustError('InvalidArgument', `the ${what} was deleted`);
}
