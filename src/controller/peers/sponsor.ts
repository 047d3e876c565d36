import type { Duplex } from 'node:stream';
import type { Authority } from '../../authority/authority.js';
import type { Frame } from '../../envelope/frame.js';
import { chooseSuite } from '../../envelope/stream.js';
import { orInternalError, TrustError } from '../../errors.js';
import { isFromModule, isInitControl, isToModule } from '../../generated/module-protocol.js';
import type { Evidence, IdentityJson, PeerControl } from '../../generated/types.js';
import type { Limits } from '../../limits.js';
import { Link, readControl } from '../../party/link.js';
import { Turns } from '../../waiting.js';
import { ACTOR } from '../context.js';
import { Credentials, type Subject } from '../credentials.js';
import { identityOf } from '../member.js';
import { isBetweenPeers, unexpected, type Wire } from './wire.js';

/** A party that runs here, and takes part in another Controller's run. */
export interface Protege {
  readonly subject: Subject;
  readonly evidence: readonly Evidence[];
  readonly stream: Duplex;
  /** What the audit log calls it. */
  readonly operation: string;
  /** Ends it, and gives the reason for which its stream had closed, if it had. */
  kill(reason?: TrustError): Promise<TrustError>;
  /** Holds back or refuses a message, in either direction. */
  gate?(): Promise<void>;
}

/**
 * Vouches for a party to the Controller whose run it is in. It gets the party's credentials from our own authority,
 * and passes its frames on, unread, for as long as those stand.
 */
export class Sponsor {
  /** Resolves once the party is Terminated, and any failure is in the audit log. */
  readonly finished: Promise<void>;
  readonly #authority: Authority;
  readonly #wire: Wire;
  readonly #protege: Protege;
  readonly #party: Link<never>;
  readonly #issuing = new Turns();
  #credentials: Credentials | undefined;
  #cii: IdentityJson | undefined;
  #end: (failure?: unknown) => void = () => {};

  constructor(authority: Authority, limits: Limits, wire: Wire, protege: Protege) {
    this.#authority = authority;
    this.#wire = wire;
    this.#protege = protege;
    this.#party = new Link(protege.stream, limits);
    wire.listener = (message) => this.#issuing.take(() => this.#issue(message));
    this.finished = this.#serve();
  }

  end(failure?: TrustError): void {
    this.#end(failure);
  }

  async #serve(): Promise<void> {
    const { subject, operation } = this.#protege;
    const ended = new Promise<unknown>((resolve) => {
      this.#end = resolve;
    });
    const subscribed = this.#authority.revocations.subscribe({
      update: ({ withdrawn }) => {
        for (const row of withdrawn.filter(({ instance_id }) => instance_id === subject.instanceId)) {
          const revoked = this.#credentials?.withdraw(row);
          if (revoked) this.#end(revoked);
        }
      },
      fail: this.#end,
    });
    subscribed.then(() => Promise.race([this.#inward(), this.#outward()])).then(this.#end, this.#end);
    // The party may not be reading, and then nothing else would notice.
    void this.#wire.closed.then(() => setImmediate(this.#end, this.#wire.far.stream.errored ?? undefined));

    const failure = await ended.then((cause) => (cause === undefined ? undefined : orInternalError(cause)));
    this.#wire.close(failure);
    await Promise.allSettled([
      subscribed.then((unsubscribe) => unsubscribe()),
      this.#protege.kill(failure),
      this.#issuing.take(async () => this.#credentials?.terminate()),
      failure && this.#authority.record({ actor: ACTOR, operation, target: subject.instanceId }, failure),
    ]);
  }

  async #inward(): Promise<void> {
    for await (const frame of this.#wire.frames) {
      if (!this.#credentials) this.#credentials = this.#begin(frame);
      // Its PLC speaks of what was measured here.
      else if (frame.kind === 'control' && readControl(frame, isToModule).Type === 'model') unexpected();
      await this.#pass(frame, this.#party);
    }
  }

  async #outward(): Promise<never> {
    for await (const frame of this.#party.frames) {
      if (isBetweenPeers(frame))
        throw new TrustError('ProtocolViolation', 'a control message has the route 0');
      const first = this.#cii ? undefined : readControl(frame, isFromModule);
      if (first?.Type === 'hello') this.#cii = identityOf(first).json;
      await this.#pass(frame, this.#wire);
    }
    throw await this.#protege.kill();
  }

  async #pass(frame: Frame, to: Pick<Link<never>, 'send' | 'isBackedUp' | 'whenSent'>): Promise<void> {
    if (frame.kind === 'message') {
      await this.#protege.gate?.();
      (this.#credentials ?? unexpected()).check();
    }
    to.send(frame);
    if (to.isBackedUp) await new Promise<void>((resolve) => to.whenSent(resolve));
  }

  /** The party goes by what `init` says, in its keys and in the terms of its data. */
  #begin(frame: Frame): Credentials {
    const { subject, evidence } = this.#protege;
    const { InstanceID, Specification, Suite } = readControl(frame, isInitControl);
    if (InstanceID !== subject.instanceId || Specification !== subject.specification)
      throw new TrustError('CredentialMismatch', 'the two Controllers know the module by different names');
    return new Credentials({ authority: this.#authority, suite: chooseSuite(Suite) }, subject, evidence);
  }

  /** Our own policies bind it too, each time that it gets a PLC that says Running. */
  async #issue(request: PeerControl): Promise<void> {
    const credentials = this.#credentials ?? unexpected();
    if (this.#wire.closing.aborted) return;
    if (request.Type === 'enrol') await credentials.enrol(this.#cii ?? unexpected());
    else if (request.Type === 'move') await credentials.moveTo(request.State);
    else unexpected();
    if (credentials.state === 'Running') await credentials.authorise();
    const { enrolment, lifecycle } = credentials.held;
    this.#wire.say({
      Type: 'issued',
      InstanceCredential: { ...enrolment.json },
      LifecycleCredential: { ...lifecycle.json },
    });
  }
}
