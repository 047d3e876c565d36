import type { WithdrawnRow } from '../database/tables.js';
import type { Reader } from '../envelope/agreement.js';
import type { Suite } from '../envelope/stream.js';
import { quote, type Reason, TrustError } from '../errors.js';
import type { Evidence, IdentityJson, InstanceType, LifecycleState, Withdrawal } from '../generated/types.js';
import {
  type InstanceCredential,
  type LifecycleCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { checkCredentialValidity } from '../verify/credential.js';
import { checkRunning } from '../verify/pipeline.js';
import { withdrawalError } from '../verify/revocation.js';
import { ACTOR, type RunContext } from './context.js';

/** The operator has decided about this instance, and a restart under a new ID would overrule that. */
export const OPERATORS_WORD: readonly Reason[] = [
  'RevokedCredential',
  'RevokedInstance',
  'InvalidLifecycleState',
  'ForbiddenTransition',
  'RevokedBundle',
  'ToolsChanged',
];

export interface Subject {
  readonly instanceId: string;
  readonly instanceType: InstanceType;
  readonly specification: string;
}

export interface Held {
  readonly enrolment: InstanceCredential;
  readonly lifecycle: LifecycleCredential;
  /** Those that vouch for it, where another Controller has asked for the credentials. */
  readonly anchors?: readonly object[];
}

/** What it takes to issue. */
export type Issuing = Pick<RunContext, 'authority'> & { readonly suite: Pick<Suite, 'edition'> };

/** The credentials that the Controller gets for one party, and what it has heard about them since. */
export class Credentials {
  /** Goes into each PLC. */
  evidence: readonly Evidence[];
  readonly subject: Subject;
  /** Otherwise the run renews them, with all its others. */
  readonly renewThemselves: boolean = false;
  /** The key that the party has announced, for what is sent to it. */
  announced: Reader | undefined;
  /** Is told if they turn out, between two checks, to count no longer. */
  lapsed: (error: unknown) => void = () => {};
  readonly #run: Issuing;
  readonly #withdrawn = new Map<string | undefined, Withdrawal>();
  #held: Held | undefined;
  #moving = false;

  constructor(run: Issuing, subject: Subject, evidence: readonly Evidence[]) {
    this.evidence = evidence;
    this.#run = run;
    this.subject = subject;
  }

  get state(): LifecycleState | undefined {
    return this.#held?.lifecycle.state;
  }

  get held(): Held {
    if (!this.#held) throw new TrustError('InvalidLifecycleState', 'it has not been started');
    return this.#held;
  }

  /** Someone else has withdrawn its PLC. The Controller's own change of state also does that, and is not meant. */
  get withdrawn(): boolean {
    return !this.#moving && this.#held !== undefined && this.#withdrawn.has(this.#held.lifecycle.id);
  }

  /** When the earlier of the two ends. */
  get notAfter(): number {
    return Math.min(this.held.enrolment.notAfter, this.held.lifecycle.notAfter);
  }

  /** Enrols it, or renews both credentials. It is refused if someone else has changed its state. */
  async enrol(cii: IdentityJson): Promise<void> {
    const held = await this.requestEnrolment(cii);
    // To adopt an operator's suspension would let the next resume lift it.
    if (this.state && this.state !== held.lifecycle.state) throw this.displaced();
    this.#hold(held);
  }

  /** Any state but Terminated is refused if someone else has changed its state in the meantime. */
  async moveTo(state: LifecycleState): Promise<void> {
    this.#moving = true;
    try {
      this.#hold(await this.requestState(state));
    } finally {
      this.#moving = false;
    }
  }

  /** One that the authority has already revoked or terminated is refused there, and needs nothing more. */
  async terminate(): Promise<void> {
    if (this.state !== undefined && this.state !== 'Terminated')
      await this.moveTo('Terminated').catch(() => {});
  }

  /** Hears from the authority. Returns the refusal if a credential that it holds has been revoked. */
  withdraw({ id, withdrawal }: WithdrawnRow): TrustError | undefined {
    // The news can come ahead of the credential that it is about.
    this.#withdrawn.set(id, withdrawal);
    const isHeld = id === this.#held?.enrolment.id || id === this.#held?.lifecycle.id;
    return isHeld && withdrawal === 'Revoked' ? withdrawalError(withdrawal, id) : undefined;
  }

  /** Refuses unless they are current, and say Running. */
  check(): void {
    const { enrolment, lifecycle } = this.held;
    const moment = { now: this.#run.authority.clock(), skewMs: 0 };
    for (const credential of [enrolment, lifecycle]) {
      const withdrawal = this.#withdrawn.get(credential.id);
      if (withdrawal === 'Superseded') throw this.displaced();
      if (withdrawal) throw withdrawalError(withdrawal, credential.id ?? '');
      checkCredentialValidity(credential, moment);
    }
    checkRunning(this.subject.instanceId, lifecycle.state);
  }

  /** Runs the pipeline on it, with the operator's profiles and policies. */
  async authorise(operation?: string): Promise<void> {
    await this.#run.authority.checkInstance(this.subject.instanceId, operation);
  }

  protected async requestEnrolment(cii: IdentityJson): Promise<Held> {
    const { authority, suite } = this.#run;
    const issued = await authority.enrol(
      { ...this.subject, cii, evidence: this.evidence },
      { actor: ACTOR, edition: suite.edition },
    );
    return {
      enrolment: readInstanceCredential(issued.instanceCredential),
      lifecycle: readLifecycleCredential(issued.lifecycleCredential),
    };
  }

  protected async requestState(state: LifecycleState): Promise<Held> {
    const { authority, suite } = this.#run;
    const { enrolment, lifecycle } = this.held;
    const from = state === 'Terminated' ? undefined : lifecycle.state;
    const issued = await authority.issueLifecycle(
      { instanceId: this.subject.instanceId, state, from, evidence: this.evidence },
      { actor: ACTOR, edition: suite.edition },
    );
    return { enrolment, lifecycle: readLifecycleCredential(issued) };
  }

  protected displaced(): TrustError {
    return new TrustError(
      'InvalidLifecycleState',
      `the authority has taken ${quote(this.subject.instanceId)} out of the state ${this.state}`,
    );
  }

  #hold(held: Held): void {
    this.#held = held;
    for (const id of this.#withdrawn.keys())
      if (id !== held.enrolment.id && id !== held.lifecycle.id) this.#withdrawn.delete(id);
  }
}
