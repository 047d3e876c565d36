import { SHA256 } from '../crypto/algorithms.js';
import { hash, hmacSha256, sha256Hex } from '../crypto/hash.js';
import type { PublicKey } from '../crypto/public-key.js';
import { toBase64url, utf8 } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import type { IdentityJson, KeyReplacement, PossessionProof } from '../generated/types.js';
import type { Signatory } from './signature.js';
import { signStatement } from './statement.js';

/** What a verifier asks an instance to sign. */
export interface Challenge {
  /** Unpredictable, and used once. */
  readonly challenge: string;
  /** The verifier's own name. Without it, one verifier could pass a proof on to another. */
  readonly audience: string;
}

/** Shows that the instance holds its key. Sign only for the audience that you mean to talk to. */
export function createPossessionProof(
  instance: Signatory,
  { challenge, audience }: Challenge,
): PossessionProof {
  return signStatement<PossessionProof>(instance, {
    Type: 'mpai-ptf/possession-proof',
    Challenge: challenge,
    Audience: audience,
  });
}

/** An instance's present key hands over to the key of a new CII. */
export function createKeyReplacement(
  instance: Signatory,
  cii: IdentityJson,
  { challenge }: Challenge,
): KeyReplacement {
  return signStatement<KeyReplacement>(instance, {
    Type: 'mpai-ptf/key-replacement',
    Challenge: challenge,
    IdentityHash: sha256Hex(canonicalBytes(cii)),
  });
}

/** Shows a pre-shared key without sending it, for one challenge and one CII. */
export function pskMac(psk: string, challenge: string, cii: IdentityJson): string {
  return toBase64url(hmacSha256(utf8(psk), canonicalBytes(['mpai-ptf/psk', 1, challenge, cii])));
}

/** The nonce for a TPM quote. It names the instance's key, so that no other instance can show the same quote. */
export function quoteNonce({ challenge, audience }: Challenge, { fingerprint }: PublicKey): Uint8Array {
  return hash(SHA256, canonicalBytes(['mpai-ptf/quote', 1, challenge, audience, fingerprint]));
}
