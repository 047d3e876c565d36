import { BoundedCache } from '../cache.js';
import { utf8 } from '../encoding/bytes.js';
import { decodeUtf8 } from '../encoding/text.js';
import { exchangeOf } from '../envelope/terms.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import { type ChannelType, fitsType, parseChannelType } from '../metadata/channel-type.js';
import type { Exchange } from '../objects/data-terms.js';

// How values become plaintext. No message here may show a value, or pass on an error that could.

export const TEXT = 'string';
export const BYTES = 'uint8[]';

const parsed = new BoundedCache<ChannelType>(1024);

export interface Plaintext {
  readonly dataType: string;
  readonly plaintext: Uint8Array;
}

/** The first of the port's types that a value fits. */
export function typeOfValue(port: string, dataTypes: readonly string[], value: unknown): string {
  const dataType = dataTypes.find((type) => fits(type, value));
  if (dataType !== undefined) return dataType;
  throw new TrustError(
    'WrongDataType',
    `the port ${quote(port)} carries ${dataTypes.map(quote).join(' or ')}, and the value is something else`,
  );
}

export function encodeValue(port: string, dataTypes: readonly string[], value: unknown): Plaintext {
  const dataType = typeOfValue(port, dataTypes, value);
  if (dataType === BYTES) return { dataType, plaintext: value as Uint8Array };
  if (dataType === TEXT) return { dataType, plaintext: utf8(value as string) };
  try {
    return { dataType, plaintext: utf8(JSON.stringify(value)) };
  } catch {
    throw new TrustError(
      'WrongDataType',
      `the value for the port ${quote(port)} cannot be written as JSON: it is circular, or holds an integer beyond 2^53`,
    );
  }
}

export function decodeValue({ dataType, plaintext }: Plaintext): unknown {
  if (dataType === BYTES) return plaintext;
  try {
    const value: unknown = dataType === TEXT ? decodeUtf8(plaintext) : JSON.parse(decodeUtf8(plaintext));
    if (fits(dataType, value)) return value;
  } catch {
    // Refused below.
  }
  throw new TrustError(
    'WrongDataType',
    `the content of a message is not of its stated type, ${quote(dataType)}`,
  );
}

/** Applies the Data Exchange Metadata of a value, if it has any. A refusal keeps its reason, and loses its text. */
export function checkTerms(value: unknown, check: (exchange: Exchange) => void): void {
  try {
    const exchange = exchangeOf(value);
    if (exchange) check(exchange);
  } catch (error) {
    throw new TrustError(
      asRefusal(error).code,
      'the DataXMData of the value is malformed, or its terms forbid this',
    );
  }
}

/** The members of an MPAI object besides its Header are the module's to check. */
function fits(name: string, value: unknown): boolean {
  const type = parsed.get(name, () => parseChannelType(name));
  return fitsType(type, value);
}
