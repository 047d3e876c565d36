import { checkAnnouncement } from '../envelope/agreement.js';
import type { Frame } from '../envelope/frame.js';
import { quote, TrustError } from '../errors.js';
import type { HelloControl, Peer, Protocol, StartControl, ToModule, Wiring } from '../generated/types.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import type { Link } from '../party/link.js';
import type { Connection } from '../sandbox/launch.js';
import type { RunContext } from './context.js';
import type { Credentials } from './credentials.js';
import type { Seat } from './topology.js';

const MOST_ROUTES = 2 ** 16;

/** How the Controller reaches a party, and gets its credentials. */
export interface Arrival {
  readonly connection: Connection;
  readonly link: Link<ToModule>;
  /** Undefined for a pipe on this machine. */
  readonly protocol?: Protocol;
  readonly credentials: Credentials;
}

/** The identity that a party presents, if it may be enrolled. */
export function identityOf(hello: HelloControl): Identity {
  const identity = readIdentity(hello.CII);
  // Enrolment signs the CII's hash, which would approve whatever the module had claimed there.
  if (identity.json.InstanceAttributes)
    throw new TrustError('PolicyViolation:NotPermitted', 'a module may not give itself roles or attributes');
  return identity;
}

/** One process in a seat, as the Controller sees it: its link, its identity and its credentials. */
export class Member {
  readonly id: string;
  readonly seat: Seat;
  readonly link: Link<ToModule>;
  readonly connection: Connection;
  readonly protocol: Protocol | undefined;
  readonly credentials: Credentials;
  /** Its progress. Only the credentials decide what it may do. */
  phase: 'launched' | 'greeted' | 'active' | 'pausing' | 'paused' | 'gone' = 'launched';
  /** It was paused by itself, and stays so when the run resumes. */
  heldAlone = false;
  /** It has been told to leave without ending its streams. */
  leaving = false;
  /** The events that it has a handler for. */
  readonly events = new Set<string>();
  /** Sent in place of its first wiring. */
  start: Omit<StartControl, 'Wiring'> | undefined;
  readonly #run: RunContext;
  readonly #departure = new Set<(error?: TrustError) => void>();
  readonly #introduced = new Set<string>();
  readonly #waitingForPipe = new Set<() => void>();
  readonly #reminders = new Set<unknown>();
  #greeting: { hello: HelloControl; identity: Identity } | undefined;
  #awaited: string | undefined;
  #routes = 0;
  #forwarded = 0;
  #idleAt = -1;

  constructor(run: RunContext, seat: Seat, { connection, link, protocol, credentials }: Arrival) {
    const { authority, suite, limits } = run;
    this.id = credentials.subject.instanceId;
    this.seat = seat;
    this.connection = connection;
    this.link = link;
    this.protocol = protocol;
    this.credentials = credentials;
    this.#run = run;
    const settings = { Suite: suite, MessageBytes: limits.messageBytes, EpochMessages: run.epochMessages };
    this.link.control({
      Type: 'init',
      Run: run.id,
      InstanceID: this.id,
      Specification: credentials.subject.specification,
      Now: authority.clock(),
      ...settings,
    });
  }

  /** For messages. */
  get label(): string {
    const { module, guest, name } = this.seat;
    return module ? `the ${guest ? 'guest' : 'module'} ${quote(name)}` : "the workflow's boundary";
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
    const identity = identityOf(hello);
    this.credentials.announced = checkAnnouncement(hello.Announcement, identity, this.#run.id);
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

  /** Only the Controller that has measured a module may say anything about its code. */
  checkRunsHere(inOrderTo: string): void {
    if (this.protocol)
      throw new TrustError(
        'UnsupportedFeature',
        `${this.label} runs under another Controller, so this one cannot ${inOrderTo}`,
      );
  }

  /** A reader without standing gets nothing. That is its own failure, and not its sender's. */
  mayReceive(): boolean {
    try {
      this.credentials.check();
      return true;
    } catch (error) {
      queueMicrotask(() => this.credentials.lapsed(error));
      return false;
    }
  }

  /** The callback gets the failure, if it went because of one. Returns the function that takes it off again. */
  whenGone(callback: (error?: TrustError) => void): () => void {
    if (this.phase === 'gone') callback();
    else this.#departure.add(callback);
    return () => this.#departure.delete(callback);
  }

  cutOff(error?: TrustError): void {
    this.phase = 'gone';
    this.link.close(error);
    for (const callback of this.#departure) if (this.#departure.delete(callback)) callback(error);
  }

  forward(frame: Frame): void {
    this.#forwarded++;
    this.link.forward(frame);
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
    const { enrolment, lifecycle, anchors } = this.credentials.held;
    const { CII, Announcement } = this.#greeted().hello;
    return {
      CII,
      Announcement,
      InstanceCredential: { ...enrolment.json },
      LifecycleCredential: { ...lifecycle.json },
      Anchors: anchors?.map((anchor) => ({ ...anchor })),
    };
  }

  #greeted(): { hello: HelloControl; identity: Identity } {
    if (!this.#greeting) throw new TrustError('InvalidLifecycleState', 'it has not been started');
    return this.#greeting;
  }
}
