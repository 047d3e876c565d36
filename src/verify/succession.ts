import { quote, TrustError } from '../errors.js';
import type { Succession } from '../generated/types.js';
import { type Anchor, readAnchor } from '../objects/anchor.js';
import { checkStatement } from '../objects/statement.js';
import type { Issuer } from './trust.js';

/** Checks that `predecessor` named a successor, and that the successor agreed. Returns the successor. */
export function checkSuccession(succession: Succession, predecessor: Issuer): Anchor {
  const { Acceptance } = succession;
  checkStatement(succession, predecessor.publicKey);
  const successor = readAnchor(Acceptance.Successor);
  checkStatement(Acceptance, successor.publicKey);
  const agreed =
    Acceptance.KeyID === successor.id &&
    Acceptance.PredecessorID === succession.KeyID &&
    Acceptance.PredecessorFingerprint === predecessor.publicKey.fingerprint;
  if (!agreed)
    throw new TrustError(
      'SignerMismatch',
      `${quote(successor.id)} did not agree to follow ${quote(succession.KeyID)}`,
    );
  return successor;
}

/** An anchor, then each one that follows it by these statements. */
export function lineOfSuccession(first: Issuer, successions: readonly Succession[]): Issuer[] {
  const unused = new Map(successions.map((succession) => [succession.KeyID, succession]));
  const line = [first];
  for (let last = first, next = unused.get(last.id); next; next = unused.get(last.id)) {
    unused.delete(last.id);
    last = checkSuccession(next, last);
    line.push(last);
  }
  return line;
}
