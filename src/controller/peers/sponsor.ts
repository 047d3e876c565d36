import type { Duplex } from 'node:stream';
import type { Authority } from '../../authority/authority.js';
import { MINUTE } from '../../encoding/time.js';
import type { Frame } from '../../envelope/frame.js';
import { chooseSuite } from '../../envelope/stream.js';
import { orInternalError, TrustError } from '../../errors.js';
import { isFromModule, isInitControl, isToModule } from '../../generated/module-protocol.js';
import type { Evidence, IdentityJson, PeerControl } from '../../generated/types.js';
import type { Limits } from '../../limits.js';
import { Link, readControl } from '../../party/link.js';
import { pause, Turns } from '../../waiting.js';
import { ACTOR } from '../context.js';
import { Credentials, type Subject } from '../credentials.js';
import { identityOf } from '../member.js';
import { isBetweenPeers, PEER_PATIENCE, unexpected, type Wire } from './wire.js';

/** Each adds to our audit log, and a change of state to our revocation list. */
const MOST_ISSUES_A_MINUTE = 256;

type Pipe = Pick<Link<never>, 'send' | 'isBackedUp' | 'whenSent'>;

/** A party that runs here, and takes part in another Controller's run. */
export interface Protege {
  readonly subject: Subject;
  /** As it stands now. */
  evidence(): readonly Evidence[];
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
  /** Resolves once the party has ended, and any failure is in the audit log. */
  readonly ended: Promise<void>;
  /** Resolves once it is Terminated too. */
  readonly finished: Promise<void>;
  readonly #authority: Authority;
  readonly #wire: Wire;
  readonly #protege: Protege;
  readonly #party: Link<never>;
  readonly #issuing = new Turns();
  readonly #hurry = new AbortController();
  #issues = { minute: 0, count: 0 };
  #credentials: Credentials | undefined;
  #cii: IdentityJson | undefined;
  #end: (failure?: unknown) => void = () => {};

  constructor(authority: Authority, limits: Limits, wire: Wire, protege: Protege) {
    this.#authority = authority;
    this.#wire = wire;
    this.#protege = protege;
    this.#party = new Link(protege.stream, limits);
    wire.listener = (message) => this.#issuing.take(() => this.#issue(message)).then(() => roomIn(wire));
    this.ended = this.#serve();
    this.finished = this.ended.then(() => this.#terminate());
  }

  end(failure?: TrustError): void {
    this.#end(failure);
    this.#hurry.abort();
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
      failure && this.#authority.record({ actor: ACTOR, operation, target: subject.instanceId }, failure),
    ]);
  }

  /**
   * Waits until the other Controller has heard why the party ended, or has had time to notice a lost link.
   * If it learned of the Terminated PLC first, it would take that for an operator's decision, and not restart the party.
   */
  async #terminate(): Promise<void> {
    await this.#wire.closed;
    const { errored } = this.#wire.far.stream;
    if (errored instanceof TrustError && errored.code === 'Timeout')
      await pause(PEER_PATIENCE, this.#hurry.signal);
    await this.#issuing.take(async () => this.#credentials?.terminate());
  }

  async #inward(): Promise<void> {
    for await (const frame of this.#wire.frames) {
      if (!this.#credentials) this.#credentials = this.#begin(frame);
      // Nothing reaches the party while it is only Created, since our policies have not judged it yet.
      else if ((this.#credentials.state ?? 'Created') === 'Created') unexpected();
      // A new model would make its PLC untrue, which names only what was measured here.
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

  async #pass(frame: Frame, to: Pipe): Promise<void> {
    if (frame.kind === 'message') {
      await this.#protege.gate?.();
      (this.#credentials ?? unexpected()).check();
    }
    to.send(frame);
    await roomIn(to);
  }

  /** The party goes by what `init` says, in its keys and in the terms of its data. */
  #begin(frame: Frame): Credentials {
    const { subject } = this.#protege;
    const { InstanceID, Specification, Suite } = readControl(frame, isInitControl);
    if (InstanceID !== subject.instanceId || Specification !== subject.specification)
      throw new TrustError('CredentialMismatch', 'the two Controllers know the module by different names');
    return new Credentials({ authority: this.#authority, suite: chooseSuite(Suite) }, subject, []);
  }

  /** Our own policies bind it too, each time that it gets a PLC that says Running. */
  async #issue(request: PeerControl): Promise<void> {
    const credentials = this.#credentials ?? unexpected();
    if (this.#wire.closing.aborted) return;
    this.#countIssue();
    credentials.evidence = this.#protege.evidence();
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

  #countIssue(): void {
    const minute = Math.floor(this.#authority.clock() / MINUTE);
    this.#issues = { minute, count: minute === this.#issues.minute ? this.#issues.count + 1 : 1 };
    if (this.#issues.count > MOST_ISSUES_A_MINUTE)
      throw new TrustError(
        'LimitExceeded',
        `credentials were asked for more than ${MOST_ISSUES_A_MINUTE} times in a minute`,
      );
  }
}

function roomIn(pipe: Pipe): Promise<void> | undefined {
  return pipe.isBackedUp ? new Promise((resolve) => pipe.whenSent(resolve)) : undefined;
}
