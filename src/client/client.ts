import { setMaxListeners } from 'node:events';
import type { Signer } from '../crypto/keys.js';
import { parseJson } from '../encoding/json.js';
import { type Clock, MINUTE } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, type Reason, TrustError } from '../errors.js';
import { isEnrolment, isIssuedChallenge } from '../generated/api.js';
import type { Edition, IdentityJson, InstanceType, IssuedChallenge } from '../generated/types.js';
import { withDefaultLimits } from '../limits.js';
import { createAttestation, type Measurement } from '../objects/evidence.js';
import { createIdentity, readIdentity } from '../objects/identity.js';
import { createKeyReplacement, createPossessionProof, pskMac, quoteNonce } from '../objects/proof.js';
import { editionOf, type Signatory } from '../objects/signature.js';
import { createTrustRequest, type TrustRequestFields } from '../objects/trust-message.js';
import { checkAbout } from '../verify/identity.js';
import type { Verdict } from '../verify/verdict.js';
import { type ResponseFacts, Verifier, type VerifierOptions } from '../verify/verifier.js';
import { type Credentials, Holder } from './holder.js';
import { checkUrl, fetchBytes, type TlsSettings } from './http.js';
import { refusalOf } from './refusal.js';
import { follow, type Subscription } from './subscription.js';
import type { RemoteRun, WorkflowTokens } from './workflow.js';

/** Refusals that a newer list may lift. */
const BEHIND: readonly Reason[] = [
  'UnknownSigner',
  'UntrustedCredentialIssuer',
  'RevocationUnknown',
  'StaleRevocationList',
];

export interface ClientOptions extends Omit<VerifierOptions, 'revocations' | 'trustedKey'> {
  /** The address of the service. Nothing that it says is believed unless it leads back to `anchors`. */
  readonly url: string;
  readonly tls?: TlsSettings;
  /** Hears of each failure in the background. The client keeps trying. */
  readonly onError?: (error: TrustError) => void;
  /** Called whenever a verdict may have changed: judge again whoever you are talking to. */
  readonly onUpdate?: () => void;
}

/** How an instance gets in: with a token, or under one of the service's enrolment rules. */
export type WayIn =
  | { readonly token: string }
  | { readonly rule: string; readonly x509: string }
  | { readonly rule: string; readonly did: string }
  | { readonly rule: string; readonly psk: string }
  | { readonly rule: string; readonly custom: (challenge: string) => string | Promise<string> };

export interface EnrolOptions {
  readonly instanceType?: InstanceType;
  readonly roles?: readonly string[];
  readonly edition?: Edition;
}

/** Keeps a verifier's anchors and revocation list current, and an instance's own credentials. */
export class TrustClient {
  /** It refuses every credential once the service has been silent for `maxListAgeMs`: a minute by default. */
  readonly verifier: Verifier;
  readonly #options: ClientOptions;
  readonly #url: string;
  readonly #clock: Clock;
  readonly #closing = new AbortController();
  #following: Promise<void> | undefined;

  private constructor(options: ClientOptions) {
    checkUrl(options.url);
    if (options.tls && !options.url.startsWith('https:'))
      throw new TrustError('InvalidSetting', 'TLS settings need an https address');
    this.verifier = new Verifier({
      ...options,
      maxListAgeMs: options.maxListAgeMs ?? MINUTE,
      revocations: [],
    });
    this.#options = options;
    this.#url = options.url.replace(/\/+$/, '');
    this.#clock = options.clock ?? Date.now;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Resolves once the verifier has a current list, and rejects if the first attempt fails. */
  static async connect(options: ClientOptions): Promise<TrustClient> {
    const client = new TrustClient(options);
    try {
      await client.#subscribe();
      return client;
    } catch (error) {
      await client.close();
      throw error;
    }
  }

  /** Sends a Trust Request. The verdict is valid only for a Success. It throws if there was no answer. */
  async ask(self: Signatory, fields: Omit<TrustRequestFields, 'now'>): Promise<Verdict<ResponseFacts>> {
    const request = createTrustRequest(self, { ...fields, now: this.#clock() });
    const response = await this.#post('/v1/trust', request);
    return this.#judge(() => this.verifier.verifyResponse(response, request));
  }

  async enrol(
    self: Signatory,
    wayIn: WayIn,
    { instanceType = 'AIMInstance', roles, edition = 'prose' }: EnrolOptions = {},
  ): Promise<Holder> {
    const cii = createIdentity(self, { roles, edition, now: this.#clock() });
    const challenge = await this.#challenge();
    const request = { instanceId: self.id, instanceType, cii, proof: createPossessionProof(self, challenge) };
    const answer =
      'token' in wayIn
        ? await this.#post(`/v1/instances?edition=${edition}`, request, wayIn.token)
        : await this.#post(`/v1/instances?edition=${edition}`, {
            ...request,
            credential: { rule: wayIn.rule, value: await credentialOf(wayIn, challenge, cii) },
          });
    return this.#holdIssued(self, cii, answer);
  }

  /** Keeps renewing credentials that the instance already has. */
  hold(self: Signatory, credentials: Credentials): Holder {
    const ask = async (asker: Signatory, fields: TrustRequestFields): Promise<unknown> => {
      const verdict = await this.ask(asker, fields);
      if (!verdict.valid) throw refusalOf(verdict);
      return verdict.payload;
    };
    return new Holder(
      {
        clock: this.#clock,
        signal: this.#closing.signal,
        ask,
        failed: (error) => this.#options.onError?.(error),
      },
      self,
      credentials,
    );
  }

  /** Hands the instance over to a new key. The old holder stops, and its Instance Credential is revoked. */
  async replaceKey(holder: Holder, signer: Signer): Promise<Holder> {
    const self = { id: holder.self.id, signer };
    const edition = editionOf(holder.credentials.instanceCredential);
    const cii = createIdentity(self, {
      roles: readIdentity(holder.credentials.cii).roles,
      edition,
      now: this.#clock(),
    });
    const challenge = await this.#challenge();
    const request = {
      cii,
      proof: createPossessionProof(self, challenge),
      replacement: createKeyReplacement(holder.self, cii, challenge),
    };
    const answer = await this.#post(`/v1/instances/key?edition=${edition}`, request);
    const next = await this.#holdIssued(self, cii, answer);
    holder.stop();
    return next;
  }

  /** Gives the service fresh evidence about an instance. A TPM quote must be made for the nonce. */
  async attest(
    self: Signatory,
    measure: (nonce: Uint8Array) => readonly Measurement[] | Promise<readonly Measurement[]>,
  ): Promise<void> {
    const challenge = await this.#challenge();
    const evidence = createAttestation(self, await measure(quoteNonce(challenge, self.signer.publicKey)), {
      now: this.#clock(),
    });
    await this.#post('/v1/evidence', { evidence, proof: createPossessionProof(self, challenge) });
  }

  /** Starts a workflow in the service, and seals its data here, from end to end. */
  async startWorkflow(name: string, tokens: WorkflowTokens): Promise<RemoteRun> {
    const { startRemoteRun } = await import('./workflow.js');
    return startRemoteRun({ url: this.#url, tls: this.#options.tls, verifier: this.verifier }, name, tokens);
  }

  /** Ends the subscription and all renewals. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#following;
  }

  #subscribe(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#following = follow({
        listUrl: `${this.#url}/v1/revocations`,
        ...this.#listExchange(),
        update: (text) => {
          this.#take(text);
          resolve();
        },
        failed: (error) => {
          reject(error);
          this.#options.onError?.(error);
        },
      });
    });
  }

  #take(list: string | Uint8Array): void {
    try {
      this.verifier.updateRevocations(list);
    } finally {
      // A list that is refused can still have withdrawn an anchor.
      this.#options.onUpdate?.();
    }
  }

  /** An answer can overtake the news of its signer, or come while the stream is down. Then the list is fetched. */
  async #judge<V extends Verdict<object>>(judge: () => V): Promise<V> {
    const verdict = judge();
    if (verdict.valid || !BEHIND.includes(verdict.reason)) return verdict;
    const list = await fetchBytes(`${this.#url}/v1/revocations`, this.#listExchange());
    try {
      this.#take(list);
    } catch (error) {
      // The stream may have brought a newer one in the meantime.
      if (asRefusal(error).code !== 'StaleRevocationList') throw error;
    }
    return judge();
  }

  #listExchange(): Pick<Subscription, 'tls' | 'maxBytes' | 'signal'> {
    const { tls, limits } = this.#options;
    return { tls, maxBytes: withDefaultLimits(limits).listBytes, signal: this.#closing.signal };
  }

  async #challenge(): Promise<IssuedChallenge> {
    return validate(
      isIssuedChallenge,
      parseJson(await this.#post('/v1/challenges', {})),
      'MalformedObject',
      'the challenge',
    );
  }

  async #holdIssued(self: Signatory, cii: IdentityJson, answer: Uint8Array): Promise<Holder> {
    const issued = validate(isEnrolment, parseJson(answer), 'MalformedObject', 'the enrolment');
    const verdict = await this.#judge(() =>
      this.verifier.verifyInstanceCredential(issued.instanceCredential),
    );
    if (!verdict.valid) throw refusalOf(verdict);
    checkAbout('the Instance Credential', verdict.instanceId, self.id);
    return this.hold(self, { cii, ...issued });
  }

  #post(path: string, body: unknown, token?: string): Promise<Uint8Array> {
    return fetchBytes(`${this.#url}${path}`, {
      tls: this.#options.tls,
      body,
      token,
      signal: this.#closing.signal,
    });
  }
}

function credentialOf(
  wayIn: Exclude<WayIn, { token: string }>,
  { challenge }: IssuedChallenge,
  cii: IdentityJson,
): string | Promise<string> {
  if ('psk' in wayIn) return pskMac(wayIn.psk, challenge, cii);
  if ('custom' in wayIn) return wayIn.custom(challenge);
  return 'did' in wayIn ? wayIn.did : wayIn.x509;
}
