import { KEY_BYTES } from '../../crypto/aead.js';
import { SECOND } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import type { IdentityJson, IssuedControl, LifecycleState, PeerControl } from '../../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../../objects/credential.js';
import { checkCredentialValidity } from '../../verify/credential.js';
import { Changes, Turns } from '../../waiting.js';
import type { RunContext } from '../context.js';
import { Credentials, type Held, type Subject } from '../credentials.js';
import type { Arrival } from '../member.js';
import { PEER_PATIENCE, silence, unexpected, type Wire } from './wire.js';

const RECHECK = SECOND;

/** A party of this run whose process is another Controller's. A guest needs a policy that permits `operation`. */
export function sponsoredOver(wire: Wire, run: RunContext, subject: Subject, operation?: string): Arrival {
  const credentials = new SponsoredCredentials(run, subject, wire, operation);
  const kill = async (): Promise<TrustError> => {
    wire.close();
    return gone();
  };
  return {
    connection: { stream: wire.far.stream, kill },
    link: wire,
    protocol: wire.far.protocol,
    credentials,
  };
}

/** Credentials that the party's own Controller gets from its authority, and that ours then judges. */
class SponsoredCredentials extends Credentials {
  /** Renewed apart from the run's own credentials, which would else wait for the peer, and last as briefly as it likes. */
  override readonly renewThemselves = true;
  readonly #run: RunContext;
  readonly #wire: Wire;
  readonly #operation: string | undefined;
  #cii: IdentityJson | undefined;
  readonly #changes = new Changes();
  #answer: IssuedControl | 'awaited' | undefined;
  readonly #turns = new Turns();
  /** Changes as a change of state begins and as it ends, and is odd in between. */
  #moves = 0;
  #renewAt = Number.POSITIVE_INFINITY;

  constructor(run: RunContext, subject: Subject, wire: Wire, operation: string | undefined) {
    super(run, subject, []);
    this.#run = run;
    this.#wire = wire;
    this.#operation = operation;
    wire.listener = (message) => {
      this.#answer = message.Type === 'issued' && this.#answer === 'awaited' ? message : unexpected();
      this.#changes.notify();
    };
    const timer = setInterval(
      () => (wire.closing.aborted ? clearInterval(timer) : this.#recheck()),
      RECHECK,
    ).unref();
    wire.closing.addEventListener('abort', () => this.#changes.notify());
  }

  override async enrol(cii: IdentityJson): Promise<void> {
    // A key for which nothing can be wrapped would otherwise be the failure of whoever sends to it.
    await this.announced?.wrap(new Uint8Array(KEY_BYTES));
    await this.#inTime(this.#issue(cii));
  }

  override async moveTo(state: LifecycleState): Promise<void> {
    this.#moves++;
    await this.#inTime(this.#turns.take(() => super.moveTo(state))).finally(() => this.#moves++);
    this.#renewAt = Math.min(this.#renewAt, this.#halfLife());
  }

  override async authorise(operation = this.#operation): Promise<void> {
    await this.#judge(this.held, operation);
  }

  /** Its sponsor does that when the link closes. */
  override async terminate(): Promise<void> {}

  protected override async requestEnrolment(cii: IdentityJson): Promise<Held> {
    this.#cii = cii;
    return this.#request({ Type: 'enrol' }, this.state ?? 'Created');
  }

  protected override async requestState(State: LifecycleState): Promise<Held> {
    if (State !== 'Running' && State !== 'Suspended')
      throw new TypeError(`a sponsor is not asked for ${State}`);
    return this.#request({ Type: 'move', State }, State);
  }

  async #issue(cii: IdentityJson): Promise<void> {
    this.#renewAt = Number.POSITIVE_INFINITY;
    await this.#turns.take(() => super.enrol(cii));
    this.#renewAt = this.#halfLife();
  }

  #halfLife(): number {
    return (this.#run.authority.clock() + this.notAfter) / 2;
  }

  #inTime(work: Promise<void>): Promise<void> {
    const timer = setTimeout(() => this.#changes.fail(silence()), PEER_PATIENCE);
    return work.finally(() => clearTimeout(timer));
  }

  async #request(request: PeerControl, state: LifecycleState): Promise<Held> {
    const issued = await this.#ask(request);
    const held = {
      enrolment: readInstanceCredential(issued.InstanceCredential),
      lifecycle: readLifecycleCredential(issued.LifecycleCredential),
    };
    if (held.lifecycle.state !== state)
      throw new TrustError(
        'InvalidLifecycleState',
        `its PLC says ${held.lifecycle.state}, where ${state} is due`,
      );
    // Nothing is let through for a party that is only Created, and the pipeline would refuse it.
    return state === 'Created' ? held : { ...held, anchors: await this.#judge(held) };
  }

  #ask(request: PeerControl): Promise<IssuedControl> {
    this.#answer = 'awaited';
    this.#wire.say(request);
    return this.#changes.until(() => {
      if (this.#wire.closing.aborted) throw gone();
      return typeof this.#answer === 'object' && this.#answer;
    });
  }

  /** The pipeline, with this authority's anchors, lists and policies. Gives the anchors that vouch for the party. */
  async #judge({ enrolment, lifecycle }: Held, operation?: string): Promise<readonly object[]> {
    const { authority, anchors, instanceType, specification } = await this.#run.authority.checkPresented(
      { CII: this.#cii, InstanceCredential: enrolment.json, ProcessLifecycleCredential: lifecycle.json },
      { instanceId: this.subject.instanceId, maySuspend: true, operation },
    );
    // The skew is left to the parties that it is introduced to, so that none of them finds it expired.
    for (const credential of [enrolment, lifecycle])
      checkCredentialValidity(credential, { now: this.#run.authority.clock(), skewMs: 0 });
    // These decide which policies apply.
    if (instanceType !== this.subject.instanceType || specification !== this.subject.specification)
      throw new TrustError('CredentialMismatch', 'its credentials are for another type or Specification');
    if (authority === this.#wire.far.peer.authority) return anchors;
    throw new TrustError(
      'CredentialMismatch',
      `its credentials come from ${quote(authority)}, which is not the authority of its Controller`,
    );
  }

  /** The sponsor tells of a revocation at once. This is for when it does not, or the link is down. */
  #recheck(): void {
    const moves = this.#moves;
    if (moves % 2 === 1 || !this.#cii || (this.state ?? 'Created') === 'Created') return;
    this.authorise().catch((error) => {
      // A change of state that was asked for meanwhile supersedes what was judged.
      if (moves !== this.#moves) return;
      const isDisplaced = error instanceof TrustError && error.code === 'SupersededCredential';
      this.lapsed(isDisplaced ? this.displaced() : error);
    });
    // The request may wait behind frames that a busy party has not read, so it has until the credentials end.
    if (this.#run.authority.clock() >= this.#renewAt) this.#issue(this.#cii).catch(this.lapsed);
  }
}

function gone(): TrustError {
  return new TrustError('Unavailable', 'the link to its Controller has closed');
}
