import { copyOf, toLatin1 } from '../encoding/bytes.js';
import type { Limits } from '../limits.js';
import type { Credential } from '../objects/credential.js';
import { type JsonInput, readInput, unparsed } from '../objects/input.js';
import { checkCredential, recheckCredential } from './credential.js';
import type { Issuer, Revocable, Trust } from './trust.js';
import { type Accepted, accepted, refused, type Verdict } from './verdict.js';

const GENERATION = 1024;
const LONGEST_TEXT = 4096;

interface Entry<Facts> {
  /** Text and bytes can give one key, and yet read differently. */
  readonly form: string;
  readonly credential: Revocable;
  readonly issuer: Issuer;
  readonly verdict: Accepted<Facts>;
}

interface Kind<Read extends Credential, Facts> {
  readonly type: Read['type'];
  read(value: unknown): Read;
  /** Every caller gets the same facts, so no part of them may be open to change. */
  facts(credential: Read, revocationChecked: boolean): Facts;
}

/**
 * Judges credentials of one kind for one verifier, and remembers those it accepted by their exact text.
 * An entry counts only while its issuer is the very object that it was: any change to an anchor makes
 * a new one. Time and revocation are checked on every use.
 */
export class CredentialCache<Read extends Credential, Facts extends object> {
  /** Dropping a whole generation costs the collector far less than evicting one entry for each that is added. */
  #newer = new Map<string, Entry<Facts>>();
  #older = new Map<string, Entry<Facts>>();
  readonly #kind: Kind<Read, Facts>;
  readonly #limits: Limits;

  constructor(kind: Kind<Read, Facts>, limits: Limits) {
    this.#kind = kind;
    this.#limits = limits;
  }

  judge(input: JsonInput, trust: Trust): Verdict<Facts> {
    try {
      const given = unparsed(input);
      if (given.length > LONGEST_TEXT) return this.#check(given, trust).verdict;
      // Another thread could change shared bytes between making the key and checking them.
      const text = typeof given === 'string' ? given : copyOf(given);
      const key = typeof text === 'string' ? text : toLatin1(text);
      const known = this.#newer.get(key) ?? this.#older.get(key);
      if (known?.form === typeof text && known.issuer === trust.issuer(known.issuer.id)) {
        recheckCredential(known.credential, known.issuer, trust);
        return known.verdict;
      }
      const entry = this.#check(text, trust);
      if (this.#newer.size >= GENERATION) [this.#older, this.#newer] = [this.#newer, new Map()];
      this.#newer.set(key, entry);
      return entry.verdict;
    } catch (error) {
      return refused(this.#kind.type, error);
    }
  }

  #check(text: string | Uint8Array, trust: Trust): Entry<Facts> {
    const credential = this.#kind.read(readInput(text, this.#limits));
    const { issuer, revocationChecked } = checkCredential(credential, trust);
    const { type, id, instanceId, issuedAt, notBefore, notAfter, signature } = credential;
    return {
      form: typeof text,
      credential: {
        type,
        id,
        instanceId,
        issuedAt,
        notBefore,
        notAfter,
        signature: { keyId: signature.keyId },
      },
      issuer,
      verdict: accepted(this.#kind.facts(credential, revocationChecked)),
    };
  }
}
