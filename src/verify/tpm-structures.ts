// Reads the two structures of a quote, as TPM 2.0 Library, Part 2, lays them out. It verifies nothing.
import { TrustError } from '../errors.js';

const TPM_GENERATED_VALUE = 0xff544347;
const TPM_ST_ATTEST_QUOTE = 0x8018;
const TPM_ALG_SHA256 = 0x000b;
const CLOCK_INFO_BYTES = 17;
const FIRMWARE_VERSION_BYTES = 8;
export const P256_SCALAR_BYTES = 32;

type Scheme = 'RSASSA' | 'RSAPSS' | 'ECDSA';
const SCHEMES = new Map<number, Scheme>([
  [0x0014, 'RSASSA'],
  [0x0016, 'RSAPSS'],
  [0x0018, 'ECDSA'],
]);

export interface Quote {
  readonly extraData: Uint8Array;
  /** Of the SHA-256 bank, in ascending order. */
  readonly registers: readonly number[];
  readonly pcrDigest: Uint8Array;
}

export interface QuoteSignature {
  readonly scheme: Scheme;
  /** For ECDSA, r‖s. */
  readonly bytes: Uint8Array;
}

/** Reads a TPMS_ATTEST that quotes the SHA-256 bank and no other. */
export function readQuote(bytes: Uint8Array): Quote {
  const reader = new Reader('the quote', bytes);
  // A restricted key signs outside data only if it starts otherwise, so this marks the TPM's own words.
  if (reader.uint(4) !== TPM_GENERATED_VALUE) reader.refuse('lacks the magic number of a TPM');
  if (reader.uint(2) !== TPM_ST_ATTEST_QUOTE) reader.refuse('is another type of attestation');
  reader.sized(2); // qualifiedSigner
  const extraData = reader.sized(2);
  reader.take(CLOCK_INFO_BYTES + FIRMWARE_VERSION_BYTES);
  if (reader.uint(4) !== 1 || reader.uint(2) !== TPM_ALG_SHA256) {
    reader.refuse('must cover the SHA-256 bank and no other');
  }
  const registers = setBits(reader.sized(1));
  const pcrDigest = reader.sized(2);
  reader.end();
  return { extraData, registers, pcrDigest };
}

/** Reads a TPMT_SIGNATURE over SHA-256. */
export function readSignature(bytes: Uint8Array): QuoteSignature {
  const reader = new Reader('the signature', bytes);
  const scheme = SCHEMES.get(reader.uint(2)) ?? reader.refuse('is not ECDSA, RSASSA or RSAPSS');
  if (reader.uint(2) !== TPM_ALG_SHA256) reader.refuse('uses a hash other than SHA-256');
  const signature = scheme === 'ECDSA' ? Buffer.concat([scalar(reader), scalar(reader)]) : reader.sized(2);
  reader.end();
  return { scheme, bytes: signature };
}

/** A TPM may leave out leading zeros. */
function scalar(reader: Reader): Uint8Array {
  const digits = reader.sized(2);
  if (digits.length > P256_SCALAR_BYTES) reader.refuse('holds a number too long for P-256');
  return Buffer.concat([Buffer.alloc(P256_SCALAR_BYTES - digits.length), digits]);
}

function setBits(bitmap: Uint8Array): number[] {
  return [...bitmap].flatMap((byte, index) =>
    [0, 1, 2, 3, 4, 5, 6, 7].filter((bit) => byte & (1 << bit)).map((bit) => index * 8 + bit),
  );
}

class Reader {
  readonly #what: string;
  #rest: Uint8Array;

  constructor(what: string, bytes: Uint8Array) {
    this.#what = what;
    this.#rest = bytes;
  }

  take(length: number): Uint8Array {
    if (length > this.#rest.length) this.refuse('is cut short');
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  uint(width: 1 | 2 | 4): number {
    return Buffer.from(this.take(width)).readUIntBE(0, width);
  }

  /** Bytes that follow their own length. */
  sized(lengthWidth: 1 | 2): Uint8Array {
    return this.take(this.uint(lengthWidth));
  }

  end(): void {
    if (this.#rest.length > 0) this.refuse('has trailing bytes');
  }

  refuse(problem: string): never {
    refuse(`${this.#what} ${problem}`);
  }
}

export function refuse(problem: string): never {
  throw new TrustError('InvalidQuote', problem);
}
