import type { PublicKey } from '../crypto/public-key.js';
import { type Clock, LATEST_TIME } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { AnchorBundle, AnchorHistory, Step } from '../generated/types.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import { createTrustAnchor, readAnchor, readBundle } from '../objects/anchor.js';
import {
  type InstanceCredential,
  type LifecycleCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { type JsonInput, readInput } from '../objects/input.js';
import { type Challenge, quoteNonce } from '../objects/proof.js';
import { readTrustMessage } from '../objects/trust-message.js';
import { AnchorStore } from './anchor-store.js';
import { judgeObject, type ObjectFacts } from './any-object.js';
import { type BoutFacts, judgeBout } from './bout.js';
import { CredentialCache } from './credential-cache.js';
import {
  type InstanceCredentialFacts,
  instanceCredentialFacts,
  instanceFacts,
  type LifecycleCredentialFacts,
  lifecycleCredentialFacts,
  type ProvenInstanceFacts,
  type RequestFacts,
} from './facts.js';
import { checkHandshake } from './handshake.js';
import { checkAbout, checkPossession } from './identity.js';
import { checkInstance, type Expectations, type Presented, type TrustedInstance } from './pipeline.js';
import { PolicySet, type Question } from './policy.js';
import { type Presentation, readPresentation } from './presentation.js';
import { RevocationLists, readListOrChange } from './revocation.js';
import { DEFAULT_SKEW, GREATEST_SKEW, type Trust } from './trust.js';
import { checkResponse, checkSuccess, checkTrustMessage } from './trust-message.js';
import { judge, refused, type Verdict } from './verdict.js';

const SKIP = 'skip-revocation-check';
const FOREVER = { notBefore: 0, notAfter: LATEST_TIME };

export interface VerifierOptions {
  /** Trust Anchors, or answers of `GET /v1/anchors`. Everything rests on where you got them. */
  readonly anchors: readonly JsonInput[];
  /** Signed lists, as `GET /v1/revocations` gives them. A credential that none covers is refused. */
  readonly revocations: readonly JsonInput[] | typeof SKIP;
  /** The operator's offline key, whose word on which anchor to trust prevails over every anchor's. */
  readonly recoveryKey?: PublicKey;
  /** Profiles and Policy Bindings. A profile that no binding names applies to every instance. */
  readonly policies?: readonly JsonInput[];
  /** A bare key that is trusted to sign anything, under any ID that is no anchor's, without end. */
  readonly trustedKey?: PublicKey;
  /** Takes a list for stale at this age, even if it has not expired. */
  readonly maxListAgeMs?: number;
  /** How far clocks may differ: 30 s by default, five minutes at most. */
  readonly clockSkewMs?: number;
  readonly clock?: Clock;
  readonly limits?: Partial<Pick<Limits, 'objectBytes' | 'listBytes' | 'depth' | 'chainLinks'>>;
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
  readonly #anchors: AnchorStore;
  readonly #lists: RevocationLists | undefined;
  readonly #policies: PolicySet;
  readonly #trustedKey: PublicKey | undefined;
  readonly #skewMs: number;
  readonly #clock: Clock;
  readonly #limits: Limits;
  readonly #lifecycleCredentials: CredentialCache<LifecycleCredential, LifecycleCredentialFacts>;
  readonly #instanceCredentials: CredentialCache<InstanceCredential, InstanceCredentialFacts>;

  /** @throws TypeError for a mistake in the options, TrustError for a bad anchor, policy or list. */
  constructor(options: VerifierOptions) {
    checkOptions(options);
    const { anchors, revocations, policies = [], clockSkewMs = DEFAULT_SKEW, clock = Date.now } = options;
    this.#anchors = new AnchorStore(options.recoveryKey);
    this.#trustedKey = options.trustedKey;
    this.#skewMs = clockSkewMs;
    this.#clock = clock;
    this.#limits = withDefaultLimits(options.limits);
    this.#lifecycleCredentials = new CredentialCache(
      { type: 'ProcessLifecycleCredential', read: readLifecycleCredential, facts: lifecycleCredentialFacts },
      this.#limits,
    );
    this.#instanceCredentials = new CredentialCache(
      { type: 'InstanceCredential', read: readInstanceCredential, facts: instanceCredentialFacts },
      this.#limits,
    );
    this.#policies = new PolicySet(policies.map((input) => this.#read(input)));
    const bundles = anchors.map((input) => readBundle(this.#read(input)));
    for (const anchor of bundles.flatMap((bundle) => bundle.anchors)) this.#anchors.pin(anchor, anchor);
    for (const { history } of bundles) this.#learn(history);
    if (revocations === SKIP) return;
    this.#lists = new RevocationLists(options.maxListAgeMs);
    for (const list of revocations) this.updateRevocations(list);
  }

  /**
   * Takes a newer list, or the change that follows the one held. A list also tells of successors and
   * withdrawn anchors. @throws TrustError if it is forged or older; the list held then stays.
   */
  updateRevocations(input: JsonInput): void {
    if (!this.#lists) throw new TypeError(`this verifier was made with '${SKIP}'`);
    const list = readListOrChange(readInput(input, this.#limits, this.#limits.listBytes));
    // These statements are signed one by one, so they count even if the list itself is refused.
    if ('History' in list) this.#learn(list.History);
    this.#lists.accept(list, this.#trust());
  }

  /** The anchors that it trusts now, and what it has learnt of them. Save this, and give it as `anchors` after a restart. */
  currentAnchors(): AnchorBundle {
    const all = this.#anchors.all();
    return structuredClone({
      anchors: all.filter(({ standing }) => standing === 'trusted').map(({ json }) => json),
      scopes: Object.fromEntries(all.flatMap(({ id, scope }) => (scope ? [[id, [...scope]]] : []))),
      places: all.map(({ json, line, generation, standing }) => ({
        anchor: json,
        line,
        generation,
        standing,
      })),
    });
  }

  /**
   * The whole pipeline: the instance has a sound identity, a trusted anchor vouches for it, it is Running,
   * its evidence and the policies are in order, and it has just shown that it holds its key.
   */
  verifyInstance(
    presentation: Presentation,
    expected: Challenge & Question & { readonly instanceId?: string },
  ): Verdict<ProvenInstanceFacts> {
    if (!expected?.challenge || !expected.audience)
      throw new TypeError('give the challenge and the audience that you sent');
    const { instanceId, operation, requester } = expected;
    return this.#judgeInstance((run) => {
      const { proof, ...presented } = readPresentation(
        presentation,
        (input) => this.#read(input),
        this.#limits.chainLinks,
      );
      const instance = run(presented, {
        instanceId,
        operation,
        requester,
        nonce: (key) => quoteNonce(expected, key),
      });
      checkPossession(instance.identity, proof, expected);
      return [instance, {}];
    });
  }

  /**
   * The pipeline on the Presentation in a Trust Request, whose own signature is then the proof of
   * possession. Anyone can repeat a request for five minutes: accept each `messageId` once.
   */
  verifyRequest(request: JsonInput, { operation, requester }: Question = {}): Verdict<RequestFacts> {
    return this.#judgeInstance((run) => {
      const message = readTrustMessage(this.#read(request), 'TrustRequest');
      const instance = run(message.json.Presentation ?? {}, { operation, requester });
      checkAbout('the Presentation', instance.identity.id, message.signature.keyId);
      checkTrustMessage(message, {
        ...this.#trust(),
        issuer: () => undefined,
        senderKey: () => instance.identity.publicKey,
      });
      return [instance, { messageId: message.id, request: message.json.Request ?? {} }];
    });
  }

  /** The answer in MPAI's TLS handshake. `ownCertificate` is the upper-case hex SHA-256 of this side's certificate. */
  verifyHandshake(response: JsonInput, ownCertificate: string): Verdict<Omit<ResponseFacts, 'payload'>> {
    if (!ownCertificate) throw new TypeError('give the hash of your own certificate');
    return judge('TrustResponse', () => {
      const [answer, trust] = [readTrustMessage(this.#read(response), 'TrustResponse'), this.#trust()];
      checkTrustMessage(answer, trust);
      checkSuccess(answer);
      checkHandshake(answer, ownCertificate, trust, this.#policies);
      return { type: 'TrustResponse', signer: answer.signature.keyId };
    });
  }

  /** Whether a PLC is genuine and current. Anyone may hold a copy of one, and it may say Terminated. */
  verifyLifecycleCredential(credential: JsonInput): Verdict<LifecycleCredentialFacts> {
    return this.#lifecycleCredentials.judge(credential, this.#trust());
  }

  /** Whether an Instance Credential is genuine and current. Anyone may hold a copy of one. */
  verifyInstanceCredential(credential: JsonInput): Verdict<InstanceCredentialFacts> {
    return this.#instanceCredentials.judge(credential, this.#trust());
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

  #judgeInstance<More extends object>(
    check: (
      run: (presented: Presented, expected: Expectations) => TrustedInstance,
    ) => [TrustedInstance, More],
  ): Verdict<ProvenInstanceFacts & More> {
    const steps: Step[] = [];
    const verdict = judge('CII', () => {
      const [instance, more] = check((presented, expected) =>
        checkInstance(presented, this.#trust(), { ...expected, policies: this.#policies, steps }),
      );
      return { ...instanceFacts(instance), publicKey: instance.identity.publicKey, steps, ...more };
    });
    return verdict.valid ? verdict : Object.freeze({ ...verdict, steps });
  }

  #read(input: JsonInput): unknown {
    return readInput(input, this.#limits);
  }

  #learn(history: AnchorHistory): void {
    // A bare key becomes an anchor where a successor has agreed to follow that very key.
    const publicKey = this.#trustedKey;
    const first = history.Successions.find(
      ({ Acceptance }) => Acceptance.PredecessorFingerprint === publicKey?.fingerprint,
    );
    if (publicKey && first && !this.#anchors.knows(first.KeyID)) {
      this.#anchors.pin(readAnchor(createTrustAnchor({ id: first.KeyID, publicKey, ...FOREVER })));
    }
    this.#anchors.learn(history, this.#trust().now);
  }

  #trust(): Trust {
    const now = this.#clock();
    if (!Number.isFinite(now)) throw new TypeError('clock must return milliseconds, as Date.now does');
    const publicKey = this.#trustedKey;
    const trust: Trust = {
      now,
      skewMs: this.#skewMs,
      chainLinks: this.#limits.chainLinks,
      issuer: (id) =>
        this.#anchors.knows(id)
          ? this.#anchors.trusted(id)
          : publicKey && { id, publicKey, line: id, generation: 1, ...FOREVER },
      senderKey: () => undefined,
      checkRevocation: (credential) => {
        this.#lists?.check(credential, trust);
        return this.#lists !== undefined;
      },
    };
    return trust;
  }
}

function checkOptions({
  anchors,
  revocations,
  trustedKey,
  clockSkewMs = 0,
  maxListAgeMs = 1,
}: VerifierOptions): void {
  if (!Array.isArray(anchors) || (anchors.length === 0 && !trustedKey)) {
    throw new TypeError('anchors must be an array with at least one Trust Anchor');
  }
  if (revocations !== SKIP && !Array.isArray(revocations)) {
    throw new TypeError(`revocations must be an array of revocation lists, or '${SKIP}'`);
  }
  if (!Number.isFinite(clockSkewMs) || clockSkewMs < 0 || clockSkewMs > GREATEST_SKEW) {
    throw new TypeError(`clockSkewMs must be between 0 and ${GREATEST_SKEW}`);
  }
  if (!(maxListAgeMs > 0)) throw new TypeError('maxListAgeMs must be above 0');
}
