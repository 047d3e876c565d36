import { createPublicKey, diffieHellman, generateKeyPairSync, hkdfSync, type KeyObject } from 'node:crypto';
import { BoundedCache } from '../cache.js';
import { AeadKey, ivOf, KEY_BYTES } from '../crypto/aead.js';
import { sha256Hex } from '../crypto/hash.js';
import { randomBytes } from '../crypto/random.js';
import { concat, toBase64url, utf8 } from '../encoding/bytes.js';
import { ID_BYTES, NUMBER_BYTES, OFFER_BYTES, readNumber, writeNumbers, writePacket } from './packet.js';
import type { Protocol } from './transport.js';

export type Side = 'dialler' | 'listener';

const LABEL = 'mpai-ptf/link/1';
const POINT_BYTES = 32;
/** At most 64 GiB under one key, which is well within what AES-GCM bears. */
const PACKETS_PER_KEY = 2 ** 20;

/** The link's ID follows from the dialler's offer, so nobody can claim it with another. */
export function linkId(hello: Uint8Array): string {
  return sha256Hex(hello)
    .slice(0, 2 * ID_BYTES)
    .toLowerCase();
}

/** One side's fresh key and nonce, for one link. */
export class Offer {
  readonly bytes: Uint8Array;
  readonly #side: Side;
  readonly #privateKey: KeyObject;

  constructor(side: Side) {
    const { publicKey, privateKey } = generateKeyPairSync('x25519');
    const point = publicKey.export({ type: 'spki', format: 'der' }).subarray(-POINT_BYTES);
    this.bytes = concat([point, randomBytes(OFFER_BYTES - POINT_BYTES)]);
    this.#side = side;
    this.#privateKey = privateKey;
  }

  /** Undefined if the other's key is unusable, as one of small order is. */
  agree(other: Uint8Array): LinkKeys | undefined {
    let secret: Uint8Array;
    try {
      const key = { kty: 'OKP', crv: 'X25519', x: toBase64url(other.subarray(0, POINT_BYTES)) };
      secret = diffieHellman({
        privateKey: this.#privateKey,
        publicKey: createPublicKey({ key, format: 'jwk' }),
      });
    } catch {
      return undefined;
    }
    return new LinkKeys(
      this.#side,
      secret,
      concat(this.#side === 'dialler' ? [this.bytes, other] : [other, this.bytes]),
    );
  }
}

/** Seals and opens one link's packets. They say nothing of who the other side is until it has signed its binding. */
export class LinkKeys {
  readonly side: Side;
  readonly otherSide: Side;
  readonly #secret: Uint8Array;
  readonly #offers: Uint8Array;
  readonly #id: string;
  readonly #keys = new BoundedCache<AeadKey>(4);
  #sealed = 0;

  constructor(side: Side, secret: Uint8Array, offers: Uint8Array) {
    this.side = side;
    this.otherSide = side === 'dialler' ? 'listener' : 'dialler';
    this.#secret = secret;
    this.#offers = offers;
    this.#id = linkId(offers.subarray(0, OFFER_BYTES));
  }

  /** What a side signs, to say that it holds its end of these keys. */
  binding(side: Side, protocol: Protocol): string {
    return sha256Hex(concat([utf8(`${LABEL} ${side} ${protocol} `), this.#offers]));
  }

  /** Every packet takes a new number, also one that repeats a frame, and the number is the IV. */
  seal(frame: Uint8Array): Uint8Array {
    const number = ++this.#sealed;
    const header = writePacket('sealed', this.#id, writeNumbers(number));
    return concat([header, this.#key(this.side, number).encrypt(ivOf(number), header, frame)]);
  }

  /** Undefined unless the other side sealed this very body. */
  open(body: Buffer): { number: number; frame: Buffer } | undefined {
    const number = readNumber(body);
    const header = writePacket('sealed', this.#id, writeNumbers(number));
    const frame = this.#key(this.otherSide, number).decrypt(
      ivOf(number),
      header,
      body.subarray(NUMBER_BYTES),
    );
    return frame && { number, frame: Buffer.from(frame.buffer, frame.byteOffset, frame.length) };
  }

  #key(sender: Side, number: number): AeadKey {
    const info = `${LABEL} ${sender} ${Math.floor(number / PACKETS_PER_KEY)}`;
    return this.#keys.get(
      info,
      () =>
        new AeadKey(
          'AES-256-GCM',
          new Uint8Array(hkdfSync('sha256', this.#secret, this.#offers, info, KEY_BYTES)),
        ),
    );
  }
}
