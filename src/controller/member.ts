import type { Duplex } from 'node:stream';
import { Link } from '../aim/link.js';
import type { Authority } from '../authority/authority.js';
import type { WithdrawnRow } from '../database/queries.js';
import { checkAnnouncement } from '../envelope/agreement.js';
import type { Suite } from '../envelope/stream.js';
import { quote, TrustError } from '../errors.js';
import type {
  Evidence,
  HelloControl,
  LifecycleState,
  Peer,
  ToModule,
  Withdrawal,
} from '../generated/types.js';
import type { Limits } from '../limits.js';
import {
  type InstanceCredential,
  type LifecycleCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkCredentialValidity } from '../verify/credential.js';
import { checkRunning } from '../verify/pipeline.js';
import { withdrawalError } from '../verify/revocation.js';
import type { Seat } from './plan.js';

export const ACTOR = 'controller';

/** What all members of a run share. */
export interface RunContext {
  readonly id: string;
  readonly specification: string;
  readonly authority: Authority;
  readonly suite: Suite;
  readonly limits: Limits;
}

interface Credentials {
  readonly enrolment: InstanceCredential;
  readonly lifecycle: LifecycleCredential;
}

/** A party as the Controller sees it: its link, its identity and its credentials. */
export class Member {
  readonly seat: Seat;
  readonly link: Link<ToModule>;
  /** Its progress, by its own word. Only the credentials decide what it may do. */
  phase: 'starting' | 'active' | 'paused' | 'done' = 'starting';
  readonly #run: RunContext;
  readonly #evidence: Evidence[];
  readonly #withdrawn = new Map<string | undefined, Withdrawal>();
  #greeting: { hello: HelloControl; identity: Identity } | undefined;
  #credentials: Credentials | undefined;

  constructor(run: RunContext, seat: Seat, stream: Duplex, evidence: Evidence[]) {
    this.seat = seat;
    this.link = new Link(stream, run.limits);
    this.#run = run;
    this.#evidence = evidence;
  }

  /** For messages. */
  get label(): string {
    return this.seat.module ? `the module ${quote(this.seat.name)}` : "the workflow's boundary";
  }

  get specification(): string {
    return this.seat.module?.specification ?? this.#run.specification;
  }

  get state(): LifecycleState | undefined {
    return this.#credentials?.lifecycle.state;
  }

  get identity(): Identity {
    return (this.#greeting ?? unready()).identity;
  }

  /** When the earlier of its credentials ends. */
  get notAfter(): number {
    const { enrolment, lifecycle } = this.#credentials ?? unready();
    return Math.min(enrolment.notAfter, lifecycle.notAfter);
  }

  /** What its peers need in order to verify it. */
  get introduction(): Peer {
    const { enrolment, lifecycle } = this.#credentials ?? unready();
    const { CII, Announcement } = (this.#greeting ?? unready()).hello;
    return {
      CII,
      Announcement,
      InstanceCredential: { ...enrolment.json },
      LifecycleCredential: { ...lifecycle.json },
    };
  }

  greet(hello: HelloControl): void {
    if (this.#greeting) throw new TrustError('ProtocolViolation', 'hello came a second time');
    const identity = readIdentity(hello.CII);
    checkAnnouncement(hello.Announcement, identity, this.#run.id);
    // Enrolment signs the CII's hash, which would approve whatever the module had claimed there.
    if (identity.roles.length > 0)
      throw new TrustError('PolicyViolation:NotPermitted', 'a module may not give itself roles');
    if (identity.publicKey.algorithm !== this.#run.suite.signature) {
      throw new TrustError('AlgorithmMismatch', `its key is not for ${this.#run.suite.signature}`);
    }
    this.#greeting = { hello, identity };
    this.phase = 'active';
  }

  /** Enrols it, or renews both its credentials. It is refused if someone else has changed its state. */
  async enrol(): Promise<void> {
    const { authority, suite } = this.#run;
    const { id, module } = this.seat;
    const request = {
      instanceId: id,
      instanceType: module ? 'AIMInstance' : 'ProcessInstance',
      specification: this.specification,
      cii: this.identity.json,
      evidence: this.#evidence,
    };
    const issued = await authority.enrol(request, { actor: ACTOR, edition: suite.edition });
    const lifecycle = readLifecycleCredential(issued.lifecycleCredential);
    // To adopt an operator's suspension would let the next resume lift it.
    if (this.state && this.state !== lifecycle.state) throw this.#displaced();
    this.#hold({ enrolment: readInstanceCredential(issued.instanceCredential), lifecycle });
  }

  /** Any state but Terminated is refused if someone else has changed its state in the meantime. */
  async moveTo(state: LifecycleState): Promise<void> {
    const { authority, suite } = this.#run;
    const { enrolment, lifecycle } = this.#credentials ?? unready();
    const request = {
      instanceId: this.seat.id,
      state,
      from: state === 'Terminated' ? undefined : lifecycle.state,
      evidence: this.#evidence,
    };
    this.#hold({
      enrolment,
      lifecycle: readLifecycleCredential(
        await authority.issueLifecycle(request, { actor: ACTOR, edition: suite.edition }),
      ),
    });
  }

  /** Hears from the authority. Returns the refusal if a credential that it holds has been revoked. */
  withdraw({ id, withdrawal }: WithdrawnRow): TrustError | undefined {
    // The news can come ahead of the credential that it is about.
    this.#withdrawn.set(id, withdrawal);
    const held = id === this.#credentials?.enrolment.id || id === this.#credentials?.lifecycle.id;
    return held && withdrawal === 'Revoked' ? withdrawalError(withdrawal, id) : undefined;
  }

  /** Refuses unless it holds current credentials that say Running. */
  checkStanding(): void {
    const { enrolment, lifecycle } = this.#credentials ?? unready();
    const moment = { now: this.#run.authority.clock(), skewMs: 0 };
    for (const credential of [enrolment, lifecycle]) {
      const withdrawal = this.#withdrawn.get(credential.id);
      if (withdrawal === 'Superseded') throw this.#displaced();
      if (withdrawal) throw withdrawalError(withdrawal, credential.id ?? '');
      checkCredentialValidity(credential, moment);
    }
    checkRunning(this.seat.id, lifecycle.state);
  }

  #displaced(): TrustError {
    return new TrustError(
      'InvalidLifecycleState',
      `the authority has taken ${quote(this.seat.id)} out of the state ${this.state}`,
    );
  }

  #hold(credentials: Credentials): void {
    this.#credentials = credentials;
    for (const id of this.#withdrawn.keys()) {
      if (id !== credentials.enrolment.id && id !== credentials.lifecycle.id) this.#withdrawn.delete(id);
    }
  }
}

function unready(): never {
  throw new TrustError('InvalidLifecycleState', 'it has not been started');
}
