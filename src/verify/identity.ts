import { hashMatches } from '../crypto/hash.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isPossessionProof } from '../generated/objects.js';
import type { Identity } from '../objects/identity.js';
import type { Challenge } from '../objects/proof.js';
import { checkSignature } from '../objects/signature.js';
import { checkStatement, type Statement } from '../objects/statement.js';

/** Checks that a CII agrees with itself. Anyone can make one that does; trust comes from a credential. */
export function checkIdentity({ publicKey, signature, json }: Identity): void {
  checkSignature(signature, publicKey, 'InvalidCIISignature', 'the CII');
  const { Algorithm, Value } = json.Integrity.Fingerprint;
  if (!hashMatches(Algorithm, publicKey.spki, Value)) {
    throw new TrustError(
      'InvalidCIIFingerprint',
      `the fingerprint of the CII is not the ${Algorithm} of its key as SPKI`,
    );
  }
}

/** Checks that the holder of the identity's key signed this statement, under its own ID. */
export function checkSignedBy(identity: Pick<Identity, 'id' | 'publicKey'>, statement: Statement): void {
  if (statement.KeyID !== identity.id) {
    throw new TrustError(
      'InvalidProof',
      `the proof is by ${quote(statement.KeyID)}, not by ${quote(identity.id)}`,
    );
  }
  checkStatement(statement, identity.publicKey, 'InvalidProof');
}

export function checkPossession(
  identity: Identity,
  value: unknown,
  { challenge, audience }: Challenge,
): void {
  if (value === undefined)
    throw new TrustError('InvalidProof', 'a proof that the instance holds its key is missing');
  const proof = validate(isPossessionProof, value, 'InvalidProof', 'the proof');
  checkSignedBy(identity, proof);
  if (proof.Challenge !== challenge)
    throw new TrustError('InvalidProof', 'the proof answers another challenge');
  if (proof.Audience !== audience) {
    throw new TrustError(
      'InvalidProof',
      `the proof is meant for ${quote(proof.Audience)}, not for ${quote(audience)}`,
    );
  }
}

export function checkAbout(what: string, actual: string, expected: string): void {
  if (actual !== expected)
    throw new TrustError('CredentialMismatch', `${what} is about ${quote(actual)}, not ${quote(expected)}`);
}
