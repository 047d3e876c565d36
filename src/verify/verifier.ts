import type { PublicKey } from '../crypto/keys.js';
import { type Clock, LATEST_TIME } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import { readAnchors, sameTerms } from '../objects/anchor.js';
import { type JsonInput, readInput } from '../objects/input.js';
import type { Challenge } from '../objects/proof.js';
import { readTrustMessage } from '../objects/trust-message.js';
import {
  checkInstanceCredential,
  checkLifecycleCredential,
  judgeObject,
  type ObjectFacts,
} from './any-object.js';
import { type BoutFacts, judgeBout } from './bout.js';
import {
  type InstanceCredentialFacts,
  instanceFacts,
  type LifecycleCredentialFacts,
  type ProvenInstanceFacts,
} from './facts.js';
import { checkPossession } from './identity.js';
import { checkInstance } from './pipeline.js';
import { checkList, RevocationLists } from './revocation.js';
import { DEFAULT_SKEW, GREATEST_SKEW, type Issuer, type Trust } from './trust.js';
import { checkResponse } from './trust-message.js';
import { judge, refused, type Verdict } from './verdict.js';

const SKIP = 'skip-revocation-check';

export interface VerifierOptions {
  /** Trust Anchors, or answers of `GET /v1/anchors`. Everything rests on where you got them. */
  readonly anchors: readonly JsonInput[];
  /** Signed lists, as `GET /v1/revocations` gives them. A credential that none covers is refused. */
  readonly revocations: readonly JsonInput[] | typeof SKIP;
  /** A bare key that is trusted to sign anything, under any ID that is no anchor's, without end. */
  readonly trustedKey?: PublicKey;
  /** How far clocks may differ: 30 s by default, five minutes at most. */
  readonly clockSkewMs?: number;
  readonly clock?: Clock;
  readonly limits?: Partial<Limits>;
}

/** What an instance sends in order to be trusted. */
export interface Presentation {
  readonly cii: JsonInput;
  readonly instanceCredential: JsonInput;
  readonly lifecycleCredential: JsonInput;
  /** Its answer to your challenge, from `createPossessionProof`. */
  readonly proof: JsonInput;
}

export interface ResponseFacts {
  type: 'TrustResponse';
  signer: string;
  payload: unknown;
}

/**
 * Verifies synchronously and offline. Bad input to a `verify…` method gives a refusing verdict, not
 * an exception. To decide whether to talk to an instance, start with `verifyInstance`.
 */
export class Verifier {
  readonly #anchors = new Map<string, Issuer>();
  readonly #lists: RevocationLists | undefined;
  readonly #trustedKey: PublicKey | undefined;
  readonly #skewMs: number;
  readonly #clock: Clock;
  readonly #limits: Limits;

  /** @throws TypeError for a mistake in the options, TrustError for a bad anchor or list. */
  constructor({
    anchors,
    revocations,
    trustedKey,
    clockSkewMs = DEFAULT_SKEW,
    clock = Date.now,
    limits,
  }: VerifierOptions) {
    if (!Array.isArray(anchors) || (anchors.length === 0 && !trustedKey)) {
      throw new TypeError('anchors must be an array with at least one Trust Anchor');
    }
    if (revocations !== SKIP && !Array.isArray(revocations)) {
      throw new TypeError(`revocations must be an array of revocation lists, or '${SKIP}'`);
    }
    if (!Number.isFinite(clockSkewMs) || clockSkewMs < 0 || clockSkewMs > GREATEST_SKEW) {
      throw new TypeError(`clockSkewMs must be between 0 and ${GREATEST_SKEW}`);
    }
    this.#trustedKey = trustedKey;
    this.#skewMs = clockSkewMs;
    this.#clock = clock;
    this.#limits = withDefaultLimits(limits);
    for (const input of anchors) this.#addAnchors(this.#read(input));
    if (revocations === SKIP) return;
    this.#lists = new RevocationLists();
    for (const list of revocations) this.updateRevocations(list);
  }

  /** Takes a newer list. @throws TrustError if it is forged or older; the list held then stays. */
  updateRevocations(list: JsonInput): void {
    if (!this.#lists) throw new TypeError(`this verifier was made with '${SKIP}'`);
    this.#lists.accept(checkList(readInput(list, this.#limits, this.#limits.listBytes), this.#trust()));
  }

  /**
   * The whole pipeline: the instance has a sound identity, a trusted anchor vouches for it, it is
   * Running, and it has just shown that it holds its key. Give `instanceId` if you expect a certain one.
   */
  verifyInstance(
    presentation: Presentation,
    expected: Challenge & { readonly instanceId?: string },
  ): Verdict<ProvenInstanceFacts> {
    if (!expected?.challenge || !expected.audience)
      throw new TypeError('give the challenge and the audience that you sent');
    return judge('CII', () => {
      const part = (name: keyof Presentation): unknown => {
        const input = presentation?.[name];
        return input === undefined ? undefined : this.#read(input);
      };
      const presented = {
        cii: part('cii'),
        instanceCredential: part('instanceCredential'),
        lifecycleCredential: part('lifecycleCredential'),
      };
      const instance = checkInstance(presented, this.#trust(), expected.instanceId);
      checkPossession(instance.identity, part('proof'), expected);
      return { ...instanceFacts(instance), publicKey: instance.identity.publicKey };
    });
  }

  /** Whether a PLC is genuine and current. Anyone may hold a copy of one, and it may say Terminated. */
  verifyLifecycleCredential(credential: JsonInput): Verdict<LifecycleCredentialFacts> {
    return judge('ProcessLifecycleCredential', () =>
      checkLifecycleCredential(this.#read(credential), this.#trust()),
    );
  }

  /** Whether an Instance Credential is genuine and current. Anyone may hold a copy of one. */
  verifyInstanceCredential(credential: JsonInput): Verdict<InstanceCredentialFacts> {
    return judge('InstanceCredential', () => checkInstanceCredential(this.#read(credential), this.#trust()));
  }

  /** Valid only for a fresh Success that a trusted anchor gave to this very request. */
  verifyResponse(response: JsonInput, request: JsonInput): Verdict<ResponseFacts> {
    return judge('TrustResponse', () => {
      const answer = readTrustMessage(this.#read(response), 'TrustResponse');
      const payload = checkResponse(
        answer,
        readTrustMessage(this.#read(request), 'TrustRequest'),
        this.#trust(),
      );
      return { type: 'TrustResponse', signer: answer.signature.keyId, payload };
    });
  }

  /**
   * Verifies an object as whatever it claims to be, for tools that inspect. The sender chooses the
   * type, and anyone can make a valid CII, so never grant anything on `valid` without reading `type`.
   */
  verifyAnyObject(object: JsonInput): Verdict<ObjectFacts> {
    try {
      return judgeObject(this.#read(object), this.#trust());
    } catch (error) {
      return refused('Unknown', error);
    }
  }

  /**
   * A verdict for an MPAI Bout, then one for each of its instances, given in order. A live flow must be
   * at most five minutes old; a `recorded` one may have any age.
   */
  verifyBout(
    bout: JsonInput,
    instances: readonly JsonInput[],
    { recorded = false } = {},
  ): Verdict<BoutFacts>[] {
    if (!Array.isArray(instances))
      return [refused('Bout', new TrustError('MalformedObject', 'the instances of a Bout must be an array'))];
    return judgeBout(bout, instances, (input) => this.#read(input), this.#trust(), !recorded);
  }

  #read(input: JsonInput): unknown {
    return readInput(input, this.#limits);
  }

  #addAnchors(value: unknown): void {
    for (const anchor of readAnchors(value)) {
      const twin = this.#anchors.get(anchor.id);
      if (twin && !sameTerms(twin, anchor)) {
        throw new TrustError(
          'IdentifierTaken',
          `two anchors have the ID ${quote(anchor.id)}, and differ in key, validity or Policies`,
        );
      }
      this.#anchors.set(anchor.id, anchor);
    }
  }

  #trust(): Trust {
    const moment = { now: this.#clock(), skewMs: this.#skewMs };
    if (!Number.isFinite(moment.now)) throw new TypeError('clock must return milliseconds, as Date.now does');
    const publicKey = this.#trustedKey;
    return {
      ...moment,
      issuer: (id) =>
        this.#anchors.get(id) ?? (publicKey && { id, publicKey, notBefore: 0, notAfter: LATEST_TIME }),
      senderKey: () => undefined,
      checkRevocation: (credential) => {
        this.#lists?.check(credential, moment);
        return this.#lists !== undefined;
      },
    };
  }
}
