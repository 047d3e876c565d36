import { SECOND } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import type { IdentityJson, IssuedControl, LifecycleState, PeerControl } from '../../generated/types.js';
import { readInstanceCredential, readLifecycleCredential } from '../../objects/credential.js';
import { Changes } from '../../waiting.js';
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
  readonly #run: RunContext;
  readonly #wire: Wire;
  readonly #operation: string | undefined;
  #cii: IdentityJson | undefined;
  readonly #changes = new Changes();
  #answer: IssuedControl | 'awaited' | undefined;
  /** Changes as a request begins and as it ends, and is odd in between. */
  #requests = 0;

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

  async #request(request: PeerControl, state: LifecycleState): Promise<Held> {
    this.#requests++;
    try {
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
    } finally {
      this.#requests++;
    }
  }

  async #ask(request: PeerControl): Promise<IssuedControl> {
    const timer = setTimeout(() => this.#changes.fail(silence()), PEER_PATIENCE);
    this.#answer = 'awaited';
    this.#wire.say(request);
    const answered = (): IssuedControl | false => {
      if (this.#wire.closing.aborted) throw gone();
      return typeof this.#answer === 'object' && this.#answer;
    };
    return this.#changes.until(answered).finally(() => clearTimeout(timer));
  }

  /** The pipeline, with this authority's anchors, lists and policies. Gives the anchors that vouch for the party. */
  async #judge({ enrolment, lifecycle }: Held, operation?: string): Promise<readonly object[]> {
    const { authority, anchors } = await this.#run.authority.checkPresented(
      { CII: this.#cii, InstanceCredential: enrolment.json, ProcessLifecycleCredential: lifecycle.json },
      { instanceId: this.subject.instanceId, maySuspend: true, operation },
    );
    if (authority === this.#wire.far.peer.authority) return anchors;
    throw new TrustError(
      'CredentialMismatch',
      `its credentials come from ${quote(authority)}, which is not the authority of its Controller`,
    );
  }

  /** The sponsor tells of a revocation at once. This is for when it does not, or the link is down. */
  #recheck(): void {
    const requests = this.#requests;
    if (requests % 2 === 1 || this.state === undefined || this.state === 'Created') return;
    this.authorise().catch((error) => {
      // A change of state that was asked for meanwhile supersedes what was judged.
      if (requests === this.#requests) this.lapsed(error);
    });
  }
}

function gone(): TrustError {
  return new TrustError('Unavailable', 'the link to its Controller has closed');
}
