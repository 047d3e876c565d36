import type { Update } from '../authority/revocation-feed.js';
import { SECOND } from '../encoding/time.js';
import { asRefusal, orInternalError, placed, TrustError } from '../errors.js';
import { pause } from '../waiting.js';
import { ACTOR, type RunContext } from './context.js';
import { OPERATORS_WORD } from './credentials.js';
import { Crew } from './crew.js';
import { type Handlers, listen } from './listener.js';
import type { Member } from './member.js';
import { Farewell } from './peers/farewell.js';
import { Router } from './router.js';
import type { Channel, Seat, Topology } from './topology.js';
import { CONFINE, watchViolations } from './violations.js';
import { Watch } from './watch.js';

const RUN_FAILED = new TrustError('WorkflowStopped', 'the workflow has failed');
const FIRST_RESTART_DELAY = 50;
const LONGEST_RESTART_DELAY = 5 * SECOND;

/** The signal aborts when the run fails. */
type Recruit = (seat: Seat, signal: AbortSignal) => Promise<Member>;

interface Failure {
  readonly error: TrustError;
  readonly operation: string;
  readonly target: string;
}

/** Keeps the seats of a run filled, and decides what a failure means: a restart, one dead module, or the end of the run. */
export class Supervisor {
  /** Settles once every process has ended, and every decision about the run is in the audit log. */
  readonly finished: Promise<void>;
  readonly router: Router;
  readonly crew: Crew;
  readonly topology: Topology;
  state: 'Starting' | 'Running' | 'Suspended' | 'Terminated' | 'Failed' = 'Starting';
  /** When it last started, paused or resumed. */
  changedAt = 0;
  /** The instance ID of each seat's latest process. */
  readonly instances = new Map<string, string>();
  /** Answers a module's calls. */
  called: Handlers['called'] = () => {};
  /** Passes on what a module sends to another Controller's run. */
  tunnelled: Handlers['tunnelled'] = () => {};
  readonly #run: RunContext;
  readonly #recruit: Recruit;
  readonly #farewell: Farewell;
  readonly #tasks = new Set<Promise<void>>();
  readonly #failing = new AbortController();
  #failure: Failure | undefined;
  #unsubscribe: (() => void) | undefined;

  constructor(run: RunContext, topology: Topology, recruit: Recruit) {
    this.#run = run;
    this.#recruit = recruit;
    this.topology = topology;
    this.router = new Router(run, topology);
    this.crew = new Crew(run, topology, this.router, (member, error) => this.#failed(member, error));
    this.#farewell = new Farewell(this.crew, topology, this.router, (guest, error) =>
      this.#failed(guest, error),
    );
    this.finished = this.#conclude();
    // Whoever uses the run hears of a failure, whether or not they wait for this promise.
    this.finished.catch(() => {});
  }

  async start(): Promise<void> {
    const subscriber = {
      update: ({ withdrawn }: Update) => this.crew.hear(withdrawn),
      fail: (error: unknown) => this.fail(error),
    };
    await this.#track(async () => {
      this.#unsubscribe = await this.#run.authority.revocations.subscribe(subscriber);
      await this.#fill([...this.topology.seats.values()]);
      this.#enter('Running');
    });
    if (this.#failure) await this.finished;
  }

  pause(): Promise<void> {
    return this.step(async () => {
      if (this.state !== 'Running') return;
      await this.crew.pause(this.crew.started());
      this.#enter('Suspended');
    });
  }

  resume(): Promise<void> {
    return this.step(async () => {
      if (this.state !== 'Suspended') return;
      await this.crew.resume(this.crew.started().filter(({ heldAlone }) => !heldAlone));
      this.#enter('Running');
    });
  }

  /** Resumes everyone, and tells them to end once their inputs have. Guests that take longer than `guestsMs` are dropped. */
  drain(guestsMs: number): Promise<void> {
    this.router.stopping = true;
    this.#farewell.dropAfter(guestsMs);
    this.router.rewire();
    return this.step(async () => {
      await this.crew.resume(this.crew.started());
      this.#enter('Running');
      for (const { link } of this.crew.started()) link.control({ Type: 'stop', Drain: true });
    });
  }

  /** Starts a new process in a seat. It resolves once that runs, or has failed. */
  refill(seat: Seat): Promise<void> {
    seat.state = 'starting';
    this.router.rewire();
    return this.#track(() => this.#fill([seat]));
  }

  /** Whether a party of another Controller could join now. */
  get takesGuests(): boolean {
    const { closing, stopping } = this.router;
    return (
      (this.state === 'Running' || this.state === 'Suspended') &&
      !closing &&
      !stopping &&
      !this.topology.inRounds
    );
  }

  /** Lets a guest in. Until the policies have permitted it, it has no channel and holds up nothing. */
  welcome(guest: Member, channels: readonly Channel[]): void {
    const admit = async (): Promise<void> => {
      if (guest.phase === 'gone') return;
      if (!this.takesGuests) throw new TrustError('WorkflowStopped', 'the run has closed its ports');
      this.topology.welcome(channels);
      await this.crew.admit([guest]);
      this.#farewell.stopWriters();
    };
    void this.#track(async () => {
      await this.crew.greetings([this.#attach(guest)]);
      await this.crew.certify([guest]);
      await this.crew.turns.take(admit).catch((error) => this.#failed(guest, error));
    });
  }

  /** Runs a task in its turn. If the run has failed, it throws the reason once that has been recorded. */
  async step(task: () => Promise<void>): Promise<void> {
    await this.crew.turns.take(async () => (this.#failure ? undefined : task()));
    if (this.#failure) await this.finished;
  }

  /** Ends the whole run, and cuts every link at once. Only the first failure counts. */
  fail(cause: unknown, member?: Member, operation = 'RunWorkflow'): void {
    if (this.#failure || this.state === 'Terminated') return;
    this.#failure = this.#describe(cause, member, operation);
    this.state = 'Failed';
    this.#failing.abort(this.#failure.error);
    this.router.abandonAll();
    for (const other of this.crew.members)
      this.#cutOff(other, other === member ? this.#failure.error : RUN_FAILED);
    this.crew.changes.notify();
  }

  async #fill(seats: readonly Seat[]): Promise<void> {
    const recruits = await Promise.allSettled(
      seats.map(async (seat) => this.#attach(await this.#recruit(seat, this.#failing.signal))),
    );
    // Code that cannot be measured or launched will be no better at the next attempt.
    for (const recruit of recruits) if (recruit.status === 'rejected') this.fail(recruit.reason);
    await this.#admit(recruits.flatMap((recruit) => (recruit.status === 'fulfilled' ? [recruit.value] : [])));
  }

  async #admit(members: readonly Member[]): Promise<void> {
    await this.crew.greetings(members);
    await this.crew.turns.take(async () => {
      await this.crew.admit(members);
      if (this.state === 'Suspended') await this.crew.pause(members);
      if (this.router.stopping) for (const { link } of members) link.control({ Type: 'stop', Drain: true });
    });
  }

  #attach(member: Member): Member {
    const failed = (error: unknown): void => this.#failed(member, error, 'VerifyMessage');
    this.crew.members.add(member);
    if (!member.seat.guest) this.instances.set(member.seat.name, member.id);
    member.credentials.lapsed = failed;
    if (this.#failure) this.#cutOff(member, RUN_FAILED);
    void listen(member, new Watch(member, this.#run.hangMs, (error) => this.#failed(member, error)), {
      router: this.router,
      changed: () => this.crew.changes.notify(),
      called: (...call) => this.called(...call),
      tunnelled: (...bytes) => this.tunnelled(...bytes),
      late: () => this.#late(member),
      violated: watchViolations(member, (error) =>
        this.#track(() => this.#record(this.#describe(error, member, CONFINE))),
      ),
      closing: () => this.#closing(),
      done: () => this.#done(member),
      failed: (_, error, operation) => this.#failed(member, error, operation),
    });
    return member;
  }

  #closing(): void {
    this.router.closing = true;
    this.router.rewire();
    this.router.closeIdleLoops();
    this.#farewell.stopWriters();
  }

  #late(member: Member): void {
    const error = new TrustError('Timeout', 'it missed its Deadline three times running');
    if (member.seat.module?.onDegraded !== 'Continue') this.#failed(member, error);
    else if (!member.seat.degraded) {
      member.seat.degraded = true;
      void this.#track(() => this.#record(this.#describe(error, member, 'RunWorkflow')));
    }
  }

  #done(member: Member): void {
    member.seat.state = member.leaving ? 'stopped' : 'ended';
    void this.#retire(member);
  }

  #failed(member: Member, cause: unknown, operation = 'RunWorkflow'): void {
    if (member.phase === 'gone') return;
    const { seat } = member;
    const failure = this.#describe(cause, member, operation);
    const { code } = failure.error;
    seat.failure = code;
    // A round that a module has left half done cannot be taken up by another.
    const restarts =
      seat.restarts < (seat.module?.restartLimit ?? 0) &&
      !this.topology.inRounds &&
      !OPERATORS_WORD.includes(code) &&
      !member.credentials.withdrawn &&
      !member.leaving;
    if (
      this.state === 'Starting' ||
      (!restarts && (seat.module?.onDegraded ?? 'StopModule') === 'StopModule')
    ) {
      this.fail(cause, member, operation);
      return;
    }
    seat.state = restarts ? 'starting' : 'ended';
    seat.restarts += Number(restarts);
    void this.#track(() => this.#record(failure));
    const retired = this.#retire(member, failure.error);
    if (restarts) void this.#track(() => retired.then(() => this.#restart(seat)));
  }

  /** Each waits twice as long as the last, so that a module that dies at once cannot keep the machine busy. */
  async #restart(seat: Seat): Promise<void> {
    const delay = Math.min(FIRST_RESTART_DELAY * 2 ** (seat.restarts - 1), LONGEST_RESTART_DELAY);
    await pause(delay, this.#failing.signal);
    if (!this.#failure) await this.#fill([seat]);
  }

  #retire(member: Member, error?: TrustError): Promise<void> {
    member.seat.degraded = false;
    member.settle();
    this.#cutOff(member, error);
    const failure = error?.code.startsWith('Revoked') ? 'Revoked' : 'Failed';
    this.topology.dismiss(member.seat);
    this.router.remove(member, error ? failure : 'Ended');
    this.router.closeIdleLoops();
    this.#farewell.stopWriters();
    if (!member.seat.guest) this.#farewell.dropIfOver(this.#run.hangMs);
    return this.#track(async () => {
      await Promise.all([
        member.connection.kill(),
        this.crew.turns.take(() => member.credentials.terminate()),
      ]);
      this.crew.members.delete(member);
    });
  }

  #cutOff(member: Member, error?: TrustError): void {
    member.cutOff(error);
    this.crew.changes.notify();
  }

  #enter(state: 'Running' | 'Suspended'): void {
    if (this.#failure || this.state === state || this.state === 'Terminated') return;
    this.state = state;
    this.changedAt = this.#run.authority.clock();
  }

  /** The run does not finish before the task has. If that throws, the run fails. */
  #track(work: () => Promise<void>): Promise<void> {
    const task = work()
      .catch((error) => this.fail(error))
      .finally(() => {
        this.#tasks.delete(task);
        this.crew.changes.notify();
      });
    this.#tasks.add(task);
    return task;
  }

  #describe(cause: unknown, member: Member | undefined, operation: string): Failure {
    const refusal = orInternalError(cause);
    const target = member?.id ?? this.instances.get('') ?? this.#run.name;
    return { error: member ? placed(member.label, refusal) : refusal, operation, target };
  }

  #record({ error, operation, target }: Failure): Promise<void> {
    return this.#run.authority.record({ actor: ACTOR, operation, target }, error);
  }

  async #conclude(): Promise<void> {
    const { crew } = this;
    const isOver = (): boolean =>
      this.#failure !== undefined || (this.state !== 'Starting' && crew.members.size === 0);
    await crew.changes.until(() => isOver() && this.#tasks.size === 0);
    await Promise.all([...crew.members].map(({ connection }) => connection.kill()));
    await crew.turns.take(async () => {
      crew.stopRenewing();
      this.#unsubscribe?.();
      if (!this.#failure) this.state = 'Terminated';
      const records = Promise.all([this.#failure && this.#record(this.#failure), ...this.#recordLosses()]);
      const [audit] = await Promise.allSettled([
        records,
        ...[...crew.members].map(({ credentials }) => credentials.terminate()),
      ]);
      if (audit.status === 'fulfilled' && this.#failure) throw this.#failure.error;
      if (audit.status === 'fulfilled') return;
      const { code, message } = this.#failure?.error ?? asRefusal(audit.reason);
      throw new TrustError(code, `${message} (this could not be written to the audit log)`, {
        cause: audit.reason,
      });
    });
  }

  #recordLosses(): Promise<void>[] {
    const { authority } = this.#run;
    const act = {
      actor: ACTOR,
      operation: 'AccountChannel',
      target: this.instances.get('') ?? this.#run.name,
    };
    const lossy = this.topology.channels.filter(({ account }) => account.delivered < account.admitted);
    return lossy.map(({ name, account: { dropped, ...counts } }) =>
      authority.record(act, undefined, { channel: name, ...counts, ...dropped }),
    );
  }
}
