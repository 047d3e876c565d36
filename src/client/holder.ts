import type { Clock } from '../encoding/time.js';
import { orInternalError, type TrustError } from '../errors.js';
import type {
  IdentityJson,
  InstanceCredentialJson,
  LifecycleCredentialJson,
  LifecycleState,
} from '../generated/types.js';
import {
  type Credential,
  type InstanceCredential,
  type LifecycleCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { type Challenge, createPossessionProof } from '../objects/proof.js';
import { editionOf, type Signatory } from '../objects/signature.js';
import type { TrustRequestFields } from '../objects/trust-message.js';
import type { Presentation } from '../verify/presentation.js';
import { pause, Turns } from '../waiting.js';
import { renewalDelay, retryDelay } from './pacing.js';

export interface Credentials {
  readonly cii: IdentityJson;
  readonly instanceCredential: InstanceCredentialJson;
  readonly lifecycleCredential: LifecycleCredentialJson;
}

/** What a holder needs of its client. */
interface Renewing {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  ask(self: Signatory, fields: TrustRequestFields): Promise<unknown>;
  failed(error: TrustError): void;
}

/** An instance's own credentials, renewed in the background until it ends or its client closes. */
export class Holder {
  readonly self: Signatory;
  readonly #client: Renewing;
  readonly #cii: IdentityJson;
  readonly #turns = new Turns();
  readonly #stop = new AbortController();
  #enrolment: InstanceCredential;
  #lifecycle: LifecycleCredential;

  constructor(
    client: Renewing,
    self: Signatory,
    { cii, instanceCredential, lifecycleCredential }: Credentials,
  ) {
    this.self = self;
    this.#client = client;
    this.#cii = cii;
    this.#enrolment = readInstanceCredential(instanceCredential);
    this.#lifecycle = readLifecycleCredential(lifecycleCredential);
    if (client.signal.aborted) this.stop();
    client.signal.addEventListener('abort', () => this.stop(), { signal: this.#stop.signal });
    void this.#keepRenewed(() => this.#enrolment);
    void this.#keepRenewed(() => this.#lifecycle);
  }

  /** Save these with the key, and give them to `hold` after a restart. */
  get credentials(): Credentials {
    return {
      cii: this.#cii,
      instanceCredential: this.#enrolment.json,
      lifecycleCredential: this.#lifecycle.json,
    };
  }

  /** The answer to a verifier's challenge, for its `verifyInstance`. */
  present(challenge: Challenge): Presentation {
    return { ...this.credentials, proof: createPossessionProof(this.self, challenge) };
  }

  /** Running and Configured need an enrolment that grants them. */
  async moveTo(state: LifecycleState): Promise<void> {
    this.#take(await this.#ask('UpdateLifecycleState', this.#lifecycle.type, `${this.self.id}#${state}`));
    if (state === 'Terminated') this.stop();
  }

  /** Renews both credentials now. The PLC comes in the present state, which the administrator may have changed. */
  async renew(): Promise<void> {
    await this.#renew(this.#enrolment);
    await this.#renew(this.#lifecycle);
  }

  stop(): void {
    this.#stop.abort();
  }

  async #keepRenewed(held: () => Credential): Promise<void> {
    const { signal } = this.#stop;
    const { clock, failed } = this.#client;
    for (let failures = 0; ; ) {
      await pause(failures > 0 ? retryDelay(failures - 1) : renewalDelay(held().notAfter - clock()), signal);
      if (signal.aborted) return;
      try {
        await this.#renew(held());
        failures = 0;
      } catch (error) {
        if (!signal.aborted) failed(orInternalError(error));
        failures++;
      }
    }
  }

  async #renew({ type }: Credential): Promise<void> {
    const issued = await this.#ask('IssueCredential', type, this.self.id);
    if (type === 'InstanceCredential') this.#enrolment = readInstanceCredential(issued);
    else this.#take(issued);
  }

  #take(lifecycleCredential: unknown): void {
    this.#lifecycle = readLifecycleCredential(lifecycleCredential);
  }

  /** One at a time, so that the answer to a renewal cannot overtake that to a change of state. */
  #ask(operation: string, targetType: string, targetId: string): Promise<unknown> {
    const edition = editionOf(this.#enrolment.json);
    return this.#turns.take(() => this.#client.ask(this.self, { operation, targetType, targetId, edition }));
  }
}
