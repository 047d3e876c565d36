import { checkAnnouncement } from '../envelope/agreement.js';
import type { Frame } from '../envelope/frame.js';
import { quote, TrustError } from '../errors.js';
import type { Evidence, HelloControl, Peer, StartControl, ToModule, Wiring } from '../generated/types.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { Link } from '../party/link.js';
import type { Connection } from '../sandbox/launch.js';
import type { RunContext } from './context.js';
import { Credentials } from './credentials.js';
import type { Seat } from './topology.js';

const MOST_ROUTES = 2 ** 16;

/** One process in a seat, as the Controller sees it: its link, its identity and its credentials. */
export class Member {
  readonly id: string;
  readonly seat: Seat;
  readonly link: Link<ToModule>;
  readonly connection: Connection;
  readonly credentials: Credentials;
  /** Its progress. Only the credentials decide what it may do. */
  phase: 'launched' | 'greeted' | 'active' | 'pausing' | 'paused' | 'gone' = 'launched';
  /** It was paused by itself, and stays so when the run resumes. */
  heldAlone = false;
  /** It has been told to leave without ending its streams. */
  leaving = false;
  /** The events that it has a handler for, each with the function that removes it. */
  readonly events = new Map<string, () => void>();
  /** Is told when it turns out, as a reader, to have lost its standing. */
  unfit: (error: unknown) => void = () => {};
  /** Sent in place of its first wiring. */
  start: Omit<StartControl, 'Wiring'> | undefined;
  readonly #run: RunContext;
  readonly #introduced = new Set<string>();
  readonly #waitingForPipe = new Set<() => void>();
  readonly #reminders = new Set<unknown>();
  #greeting: { hello: HelloControl; identity: Identity } | undefined;
  #awaited: string | undefined;
  #routes = 0;
  #forwarded = 0;
  #idleAt = -1;

  constructor(run: RunContext, seat: Seat, connection: Connection, evidence: readonly Evidence[]) {
    const { workflow, authority, suite, limits } = run;
    const specification = seat.module?.specification ?? workflow.name;
    // The module comes before the run, so that one pattern can name it in every run.
    this.id = [run.name, seat.name, ++seat.processes > 1 ? `${run.id}.${seat.processes}` : run.id]
      .filter(Boolean)
      .join('/');
    this.seat = seat;
    this.connection = connection;
    this.link = new Link(connection.stream, limits);
    this.credentials = new Credentials(
      run,
      { instanceId: this.id, instanceType: seat.module ? 'AIMInstance' : 'ProcessInstance', specification },
      evidence,
    );
    this.#run = run;
    const settings = { Suite: suite, MessageBytes: limits.messageBytes, EpochMessages: run.epochMessages };
    this.link.control({
      Type: 'init',
      Run: run.id,
      InstanceID: this.id,
      Specification: specification,
      Now: authority.clock(),
      ...settings,
    });
  }

  /** For messages. */
  get label(): string {
    return this.seat.module ? `the module ${quote(this.seat.name)}` : "the workflow's boundary";
  }

  get identity(): Identity {
    return this.#greeted().identity;
  }

  get receiving(): boolean {
    return this.phase === 'active';
  }

  /** It has said that it waits for input, and has been sent none since. */
  get idle(): boolean {
    return this.#idleAt === this.#forwarded;
  }

  /** Returns whether that is news, which it can be once for each frame that it was sent. */
  noteIdle(afterFrames: number): boolean {
    const isNews = afterFrames > this.#idleAt && afterFrames <= this.#forwarded;
    if (isNews) this.#idleAt = afterFrames;
    return isNews;
  }

  greet(hello: HelloControl): void {
    if (this.#greeting) throw new TrustError('ProtocolViolation', 'hello came a second time');
    const identity = readIdentity(hello.CII);
    checkAnnouncement(hello.Announcement, identity, this.#run.id);
    // Enrolment signs the CII's hash, which would approve whatever the module had claimed there.
    if (identity.json.InstanceAttributes)
      throw new TrustError(
        'PolicyViolation:NotPermitted',
        'a module may not give itself roles or attributes',
      );
    if (identity.publicKey.algorithm !== this.#run.suite.signature) {
      throw new TrustError('AlgorithmMismatch', `its key is not for ${this.#run.suite.signature}`);
    }
    this.#greeting = { hello, identity };
    this.phase = 'greeted';
  }

  enrol(): Promise<void> {
    return this.credentials.enrol(this.identity.json);
  }

  checkStanding(): void {
    this.credentials.check();
  }

  /** A reader without standing gets nothing. That is its own failure, and not its sender's. */
  mayReceive(): boolean {
    try {
      this.credentials.check();
      return true;
    } catch (error) {
      queueMicrotask(() => this.unfit(error));
      return false;
    }
  }

  forward(frame: Frame): void {
    this.#forwarded++;
    this.link.send(frame);
  }

  /** Calls back once all that has been sent has left this process, or at `settle`. */
  whenSent(callback: () => void): void {
    this.#waitingForPipe.add(callback);
    this.link.whenSent(() => this.#waitingForPipe.delete(callback) && callback());
  }

  /** For messages of which only the latest on a topic counts. A party that does not read cannot make them pile up. */
  remind(topic: unknown, message: () => ToModule): void {
    if (this.#reminders.has(topic)) return;
    const tell = (): void => {
      this.#reminders.delete(topic);
      this.link.control(message());
    };
    this.#reminders.add(topic);
    if (this.link.isBackedUp) this.link.whenSent(tell);
    else tell();
  }

  /** It is leaving, and its last reports must be counted first. */
  settle(): void {
    for (const callback of this.#waitingForPipe) if (this.#waitingForPipe.delete(callback)) callback();
  }

  newRoute(): number {
    if (this.#routes >= MOST_ROUTES)
      throw new TrustError('CapacityExceeded', `${this.label} has had ${MOST_ROUTES} streams`);
    return this.#routes++;
  }

  /** Tells it what has changed, if anything has, and introduces the peers that it has not met. */
  wire(peers: readonly Member[], changes: Omit<Wiring, 'Now' | 'Peers'>): void {
    const awaited = JSON.stringify(changes.Awaited);
    if (changes.Lanes.length + changes.Outlets.length === 0 && awaited === this.#awaited) return;
    const strangers = [...new Set(peers)].filter(({ id }) => !this.#introduced.has(id));
    for (const { id } of strangers) this.#introduced.add(id);
    const Wiring = {
      ...changes,
      Now: this.#run.authority.clock(),
      Peers: strangers.map((peer) => peer.#introduction()),
    };
    this.link.control(this.start ? { ...this.start, Wiring } : { Type: 'wire', Wiring });
    [this.start, this.#awaited] = [undefined, awaited];
  }

  #introduction(): Peer {
    const { enrolment, lifecycle } = this.credentials.held;
    const { CII, Announcement } = this.#greeted().hello;
    return {
      CII,
      Announcement,
      InstanceCredential: { ...enrolment.json },
      LifecycleCredential: { ...lifecycle.json },
    };
  }

  #greeted(): { hello: HelloControl; identity: Identity } {
    if (!this.#greeting) throw new TrustError('InvalidLifecycleState', 'it has not been started');
    return this.#greeting;
  }
}
