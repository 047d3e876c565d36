import { signatures } from '../crypto/algorithms.js';
import { looksLikeDer } from '../crypto/ecdsa-der.js';
import type { PublicKey, Signer } from '../crypto/public-key.js';
import { fromBase64url, fromHex, toBase64url, toHex } from '../encoding/bytes.js';
import { canonicalBytes, type Path } from '../encoding/canonical.js';
import { quote, type Reason, TrustError } from '../errors.js';
import type { Edition, ProseSignature, SignatureJson } from '../generated/types.js';

export const EDITIONS: readonly Edition[] = ['prose', 'schema'];

/** A signer, under the AnchorID or CryptographicInstanceID by which verifiers know its key. */
export interface Signatory {
  readonly id: string;
  readonly signer: Signer;
}

/** A signature as read, in either edition. Nothing about it has been checked. */
export interface Signature {
  readonly keyId: string;
  /** The schema edition's KeyID, which must name the signer too. */
  readonly statedKeyId?: string;
  readonly statedAlgorithm: string | undefined;
  /** Undefined if the text is not the one encoding of some bytes. */
  readonly value: Uint8Array | undefined;
  readonly signedBytes: Uint8Array;
  /** A key that has already verified this very value over these very bytes, and need not do so again. */
  readonly verifiedBy?: PublicKey;
}

interface SignatureMembers {
  KeyID?: string;
  Signature: SignatureJson;
}

export function editionOf({ Signature }: { Signature?: SignatureJson }): Edition {
  return typeof Signature === 'string' ? 'schema' : 'prose';
}

/** Reads the signature of `json`, whose text names `keyId` as the signer. `holder` has the Signature member. */
export function readSignature(
  json: object,
  holder: SignatureMembers,
  keyId: string,
  path: Path = [],
): Signature {
  const { KeyID, Signature } = holder;
  const isHex = typeof Signature === 'string';
  return {
    keyId,
    statedKeyId: KeyID,
    statedAlgorithm: isHex ? undefined : Signature.Algorithm,
    value: isHex ? fromHex(Signature) : fromBase64url(Signature.Value),
    signedBytes: canonicalBytes(json, [...path, 'Signature']),
  };
}

/** Refuses with `code` unless `key` made the signature. `what` names the object for the message. */
export function checkSignature(signature: Signature, key: PublicKey, code: Reason, what: string): void {
  const { keyId, statedKeyId = keyId, statedAlgorithm, value, signedBytes } = signature;
  if (statedKeyId !== keyId) {
    throw new TrustError(
      'SignerMismatch',
      `KeyID is ${quote(statedKeyId)}, but the signer of ${what} is given as ${quote(keyId)}`,
    );
  }
  if (statedAlgorithm !== undefined && signatures.supported(statedAlgorithm) !== key.algorithm) {
    throw new TrustError(
      'AlgorithmMismatch',
      `${what} states ${statedAlgorithm}, but the key of ${quote(keyId)} is for ${key.algorithm}`,
    );
  }
  if (value && (signature.verifiedBy === key || key.verify(signedBytes, value))) return;
  if (value && looksLikeDer(key.algorithm, value)) {
    throw new TrustError(code, `the signature of ${what} is DER, where r‖s (IEEE P1363) is due`);
  }
  throw new TrustError(
    code,
    `the signature of ${what} does not verify with the key of ${quote(keyId)}: it was altered, or another key signed it`,
  );
}

/** Adds the signature to `json`: at the top, or in `holder` if that is a part of it. */
export function addSignature<Holder extends object>(
  json: object,
  holder: Holder,
  signatory: Signatory,
  edition: Edition,
): Holder & SignatureMembers {
  return signNow(unsigned(json, holder, signatory, edition), signatory.signer);
}

/** An object that lacks only the value of its signature. */
export interface Unsigned<Json> {
  readonly bytes: Uint8Array;
  complete(value: Uint8Array): Json;
}

/** The first half of `addSignature`, for a caller who has the bytes signed elsewhere. */
export function unsigned<Holder extends object>(
  json: object,
  holder: Holder,
  { id, signer }: Signatory,
  edition: Edition,
): Unsigned<Holder & SignatureMembers> {
  if (edition !== 'prose') Object.assign(holder, { KeyID: id });
  return {
    bytes: canonicalBytes(json),
    complete: (value) =>
      Object.assign(holder, { Signature: edition === 'prose' ? inProse(signer, value) : toHex(value) }),
  };
}

export function signNow<Json>({ bytes, complete }: Unsigned<Json>, signer: Signer): Json {
  return complete(signer.sign(bytes));
}

export function proseSignature(json: object, signer: Signer): ProseSignature {
  return inProse(signer, signer.sign(canonicalBytes(json)));
}

function inProse({ publicKey }: Signer, value: Uint8Array): ProseSignature {
  return { Algorithm: publicKey.algorithm, Value: toBase64url(value) };
}
