import type { Authority } from '../authority/authority.js';
import { generateSigner } from '../crypto/keys.js';
import { randomUUID } from '../crypto/random.js';
import { TrustError } from '../errors.js';
import type { Enrolment, IdentityJson, PresentationJson } from '../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../objects/credential.js';
import { createIdentity } from '../objects/identity.js';
import type { Signatory } from '../objects/signature.js';
import { CONTROLLER_ROLE } from '../verify/demands.js';
import { Turns } from '../waiting.js';

export const CALLER = { actor: 'controller', edition: 'schema' } as const;

/** This Controller's key, and its credentials from its own authority. It is enrolled when first needed. */
export class OwnCredentials {
  readonly self: Signatory;
  readonly #authority: Authority;
  readonly #cii: IdentityJson;
  readonly #turns = new Turns();
  #held: { readonly presentation: PresentationJson; readonly renewAt: number } | undefined;
  #asking: Promise<PresentationJson> | undefined;
  #enrolled = false;
  #terminated = false;

  constructor(authority: Authority, name: string) {
    this.self = { id: `${name}/${randomUUID()}`, signer: generateSigner() };
    this.#authority = authority;
    this.#cii = createIdentity(this.self, {
      roles: [CONTROLLER_ROLE],
      edition: CALLER.edition,
      now: authority.clock(),
    });
  }

  /** The same object until it is renewed. Refused once the authority has revoked it. */
  present(): Promise<PresentationJson> {
    this.#asking ??= this.#turns
      .take(() => this.#current())
      .finally(() => {
        this.#asking = undefined;
      });
    return this.#asking;
  }

  /** The authority refuses this for an instance that is already revoked or terminated, which needs nothing more. */
  terminate(): Promise<void> {
    this.#terminated = true;
    return this.#turns.take(async () => {
      if (this.#enrolled)
        await this.#authority
          .issueLifecycle({ instanceId: this.self.id, state: 'Terminated' }, CALLER)
          .catch(() => {});
    });
  }

  async #current(): Promise<PresentationJson> {
    if (this.#terminated) throw new TrustError('Unavailable', 'this Controller is closing');
    const held = this.#held;
    if (held && (await this.#stands(held.presentation)) && this.#authority.clock() < held.renewAt)
      return held.presentation;
    const { instanceCredential, lifecycleCredential } = await this.#enrol();
    const ends = [readInstanceCredential(instanceCredential), readLifecycleCredential(lifecycleCredential)];
    const presentation = {
      CII: this.#cii,
      InstanceCredential: instanceCredential,
      ProcessLifecycleCredential: lifecycleCredential,
    };
    const renewAt = (this.#authority.clock() + Math.min(...ends.map(({ notAfter }) => notAfter))) / 2;
    this.#held = { presentation, renewAt };
    return presentation;
  }

  /** What has lapsed or been superseded is renewed, but a renewal must not undo a revocation. */
  async #stands({ InstanceCredential, ProcessLifecycleCredential }: PresentationJson): Promise<boolean> {
    const verdicts = await Promise.all(
      [InstanceCredential, ProcessLifecycleCredential].map((one) => this.#authority.verify(one)),
    );
    for (const verdict of verdicts) {
      if (!verdict.valid && verdict.reason === 'RevokedCredential')
        throw new TrustError(
          verdict.reason,
          `the Controller ${this.self.id} has been revoked: ${verdict.message}`,
        );
    }
    return verdicts.every(({ valid }) => valid);
  }

  /** A renewal keeps the state, so an operator's suspension stands. */
  async #enrol(): Promise<Enrolment> {
    const instanceId = this.self.id;
    const issued = await this.#authority.enrol(
      { instanceId, instanceType: 'ProcessInstance', cii: this.#cii },
      CALLER,
    );
    this.#enrolled = true;
    if (readLifecycleCredential(issued.lifecycleCredential).state !== 'Created') return issued;
    const running = { instanceId, state: 'Running', from: 'Created' };
    return { ...issued, lifecycleCredential: await this.#authority.issueLifecycle(running, CALLER) };
  }
}
