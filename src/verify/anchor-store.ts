import type { PublicKey } from '../crypto/public-key.js';
import { DAY } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { AnchorHistory, AnchorWithdrawal, Recovery, Succession } from '../generated/types.js';
import { type Anchor, readAnchor, sameTerms } from '../objects/anchor.js';
import { checkStatement } from '../objects/statement.js';
import { GREATEST_SKEW, type Issuer } from './trust.js';

/** `replaced` is withdrawn, and already dealt with by a recovery, so that an older one cannot be played again. */
export type Standing = 'trusted' | 'withdrawn' | 'replaced';

export interface StoredAnchor extends Anchor, Issuer {
  readonly standing: Standing;
}

const KEPT_GENERATIONS = 16;
const KEPT_EXPIRED = 7 * DAY;

/** The anchors that a verifier trusts, and how that changes by signed statements. */
export class AnchorStore {
  readonly #anchors = new Map<string, StoredAnchor>();
  readonly #recoveryKey: PublicKey | undefined;

  constructor(recoveryKey?: PublicKey) {
    this.#recoveryKey = recoveryKey;
  }

  all(): StoredAnchor[] {
    return [...this.#anchors.values()];
  }

  knows(id: string): boolean {
    return this.#anchors.has(id);
  }

  trusted(id: string): StoredAnchor | undefined {
    const anchor = this.#anchors.get(id);
    return anchor?.standing === 'trusted' ? anchor : undefined;
  }

  /** Trusts an anchor by configuration. Unless it is given a place or has one, it starts a line of its own. */
  pin(
    anchor: Anchor,
    place: Partial<Pick<StoredAnchor, 'scope' | 'line' | 'generation' | 'standing'>> = {},
  ): void {
    const twin = this.#twinOf(anchor);
    const {
      line = twin?.line ?? anchor.id,
      generation = twin?.generation ?? 1,
      standing = twin?.standing ?? 'trusted',
      scope = twin?.scope,
    } = place;
    this.#put({ ...anchor, line, generation, standing, scope });
  }

  /**
   * Applies the statements that concern its anchors, each once at most, and ignores the others. Recoveries
   * come first, so that nothing a thief has planted can stand in their way. Withdrawals come before each
   * succession, so that a compromised anchor vouches for nobody.
   */
  learn({ Withdrawals, Recoveries, Successions }: AnchorHistory, now: number): void {
    const [recoveries, successions] = [new Set(Recoveries), new Set(Successions)];
    do {
      while (useOne(recoveries, (recovery) => this.#recover(recovery, now)));
      for (const withdrawal of Withdrawals) this.#withdraw(withdrawal);
    } while (useOne(successions, (succession) => this.#follow(succession, now)));
    this.#forgetExpired(now);
  }

  #withdraw(withdrawal: AnchorWithdrawal): void {
    const anchor = this.trusted(withdrawal.KeyID);
    if (!anchor) return;
    checkStatement(withdrawal, anchor.publicKey);
    this.#put({ ...anchor, standing: 'withdrawn' });
  }

  #follow(succession: Succession, now: number): boolean {
    const predecessor = this.trusted(succession.KeyID);
    if (!predecessor || predecessor.notAfter < now - GREATEST_SKEW) return false;
    const { line, generation, scope } = predecessor;
    // An anchor has one successor. A second could only come from a thief, so the first one seen stands.
    if (this.#line(line).some((other) => other.generation > generation)) return false;
    const successor = checkSuccession(succession, predecessor);
    // A thief's anchor that a recovery has replaced does not keep the ID from the genuine one.
    const namesake = this.#anchors.get(successor.id);
    const usurped =
      namesake?.standing === 'replaced' && namesake.line === line && !sameKey(namesake, successor);
    const known = usurped ? undefined : this.#twinOf(successor);
    if (!known) this.#put({ ...successor, line, generation: generation + 1, standing: 'trusted', scope });
    else if (known.line !== line) {
      const shift = generation + 1 - known.generation;
      for (const anchor of this.#line(known.line))
        this.#put({ ...anchor, line, generation: anchor.generation + shift });
    }
    return true;
  }

  #recover(recovery: Recovery, now: number): boolean {
    const key = this.#recoveryKey;
    const named = recovery.Replaces.flatMap((id) => this.#anchors.get(id) ?? []).filter(
      ({ standing }) => standing !== 'replaced',
    );
    const [replaced] = named;
    if (!replaced || recovery.KeyID !== key?.fingerprint) return false;
    checkStatement(recovery, key);
    const successor = readAnchor(recovery.Successor);
    if (successor.notAfter < now || recovery.Replaces.includes(successor.id)) return false;
    // A thief may have got in first with the successor's ID, so the key decides.
    const known = this.#anchors.get(successor.id);
    const genuine = known && sameKey(known, successor) ? known : undefined;
    // Anchors that were pinned one by one each have a line of their own.
    for (const { id, line } of named) {
      const kept = genuine?.line === line ? genuine.generation : Number.POSITIVE_INFINITY;
      for (const anchor of this.#line(line)) {
        if (anchor.generation < kept || anchor.id === id) this.#put({ ...anchor, standing: 'replaced' });
      }
    }
    const generation = Math.max(...this.#line(replaced.line).map((anchor) => anchor.generation)) + 1;
    if (!genuine)
      this.#put({
        ...successor,
        line: replaced.line,
        generation,
        standing: 'trusted',
        scope: replaced.scope,
      });
    return true;
  }

  /** Expired anchors stay for a while, and the latest of a line for good, so that a recovery can still name one. */
  #forgetExpired(now: number): void {
    for (const { id, line, generation } of this.all().filter(
      (anchor) => anchor.notAfter < now - KEPT_EXPIRED,
    )) {
      if (this.#line(line).some((other) => other.generation >= generation + KEPT_GENERATIONS))
        this.#anchors.delete(id);
    }
  }

  #line(line: string): StoredAnchor[] {
    return this.all().filter((anchor) => anchor.line === line);
  }

  #twinOf(anchor: Anchor): StoredAnchor | undefined {
    const twin = this.#anchors.get(anchor.id);
    if (!twin || sameTerms(twin, anchor)) return twin;
    throw new TrustError(
      'IdentifierTaken',
      `two anchors have the ID ${quote(anchor.id)}, and differ in key, validity or Policies`,
    );
  }

  #put(anchor: StoredAnchor): void {
    this.#anchors.set(anchor.id, anchor);
  }
}

export function sameKey(left: Anchor, right: Anchor): boolean {
  return left.publicKey.fingerprint === right.publicKey.fingerprint;
}

/** Takes out the first statement that has an effect. Returns whether there was one. */
function useOne<T>(statements: Set<T>, apply: (statement: T) => boolean): boolean {
  for (const statement of statements) if (apply(statement)) return statements.delete(statement);
  return false;
}

/** Checks that `predecessor` named a successor, and that the successor agreed. Returns the successor. */
export function checkSuccession(succession: Succession, predecessor: Pick<Anchor, 'publicKey'>): Anchor {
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
