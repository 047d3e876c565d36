import { readControl } from '../aim/link.js';
import type { WithdrawnRow } from '../database/queries.js';
import { HOUR, SECOND } from '../encoding/time.js';
import type { Frame } from '../envelope/frame.js';
import { placed, REASONS, TrustError } from '../errors.js';
import { isFromModule } from '../generated/module-protocol.js';
import type { Connection } from '../sandbox/launch.js';
import { Changes, Turns } from '../waiting.js';
import { ACTOR, type Member, type RunContext } from './member.js';
import { Router } from './router.js';

/** How long a party has to answer the start, or a pause. */
const PATIENCE = 60 * SECOND;
const SHORTEST_RENEWAL = 50;

/** Takes the members of one run through their lifecycle. The first refusal or failure ends the whole run. */
export class Supervisor {
  /** Settles once every process has ended, and every decision about the run is in the audit log. */
  readonly finished: Promise<void>;
  state: 'Starting' | 'Running' | 'Suspended' | 'Terminated' | 'Failed' = 'Starting';
  /** When it last started, paused or resumed. */
  changedAt = 0;
  readonly #run: RunContext;
  readonly #members: ReadonlyMap<Member, Connection>;
  readonly #changes = new Changes();
  /** Changes of credentials never overlap. */
  readonly #turns = new Turns();
  #router: Router | undefined;
  #failure: { error: TrustError; operation: string; target: string } | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #unsubscribe: (() => void) | undefined;

  constructor(run: RunContext, members: ReadonlyMap<Member, Connection>) {
    this.#run = run;
    this.#members = members;
    this.finished = this.#conclude();
    // Whoever uses the run hears of a failure, whether or not they wait for this promise.
    this.finished.catch(() => {});
  }

  start(epochMessages: number | undefined): Promise<void> {
    const { id, authority, suite, limits } = this.#run;
    return this.#step(async () => {
      for (const member of this.#members.keys()) {
        member.link.control({
          Type: 'init',
          Run: id,
          InstanceID: member.seat.id,
          Specification: member.specification,
          Now: authority.clock(),
          Suite: suite,
          MessageBytes: limits.messageBytes,
          EpochMessages: epochMessages,
        });
        void this.#listen(member);
      }
      this.#unsubscribe = await authority.revocations.subscribe({
        update: ({ withdrawn }) => this.#hear(withdrawn),
        fail: (error) => this.fail(error),
      });
      await this.#awaitAll('starting', 'start');
      await this.#each((member) => member.enrol());
      await this.#each((member) => member.moveTo('Running'));
      // The operator's profiles and policies bind modules too. No message has been let through yet.
      await this.#each(async ({ seat }) => {
        if (seat.module) await authority.checkInstance(seat.id);
      });
      const [{ anchors }, issuer] = await Promise.all([
        authority.anchors.list({ ownOnly: true }),
        authority.name(),
      ]);
      const router = new Router(id, this.#live());
      for (const { link, seat } of this.#live()) {
        link.control({
          Type: 'start',
          Now: authority.clock(),
          Issuer: issuer,
          Anchors: anchors.map((anchor) => ({ ...anchor })),
          ...router.wiringOf(seat),
        });
      }
      this.#router = router;
      this.#enter('Running');
    });
  }

  /** Every party answers behind the last frame that it sent, so all of those are admitted while it is Running. */
  pause(): Promise<void> {
    return this.#step(async () => {
      if (this.state !== 'Running') return;
      for (const { link } of this.#live()) link.control({ Type: 'pause' });
      await this.#awaitAll('active', 'pause');
      await this.#each((member) => member.moveTo('Suspended'));
      this.#enter('Suspended');
    });
  }

  resume(): Promise<void> {
    return this.#step(async () => {
      if (this.state !== 'Suspended') return;
      await this.#each((member) => member.moveTo('Running'));
      for (const member of this.#live()) {
        member.phase = 'active';
        member.link.control({ Type: 'resume' });
      }
      this.#enter('Running');
    });
  }

  /** Cuts every link at once. Only the first failure counts. */
  fail(cause: unknown, member?: Member, operation = 'RunWorkflow'): void {
    if (this.#failure || this.state === 'Terminated') return;
    const refusal =
      cause instanceof TrustError
        ? cause
        : new TrustError('InternalError', 'the Controller met an unexpected fault', { cause });
    const [boundary] = this.#members.keys();
    const error = member ? placed(member.label, refusal) : refusal;
    this.#failure = { error, operation, target: (member ?? boundary)?.seat.id ?? '' };
    this.state = 'Failed';
    for (const { link } of this.#members.keys()) link.close();
    this.#changes.fail(error);
  }

  async #listen(member: Member): Promise<void> {
    try {
      for await (const frame of member.link.frames) {
        if (this.#failure) return;
        this.#receive(member, frame);
      }
    } catch (error) {
      return this.fail(error, member, 'VerifyMessage');
    }
    if (member.phase === 'done') return;
    this.fail(
      new TrustError(
        'ModuleFailed',
        `${(await this.#members.get(member)?.kill())?.message} before its work was done`,
      ),
      member,
    );
  }

  #receive(member: Member, frame: Frame): void {
    if (frame.kind !== 'control') {
      this.#started().admit(member, frame);
      return;
    }
    const message = readControl(frame, isFromModule);
    if (message.Type === 'hello') member.greet(message);
    else if (message.Type === 'taken') this.#started().taken(member, message);
    else if (message.Type === 'failed') this.#reported(member, message.Reason);
    else if (message.Type === 'done') this.#retire(member);
    else if (this.#started() && member.phase === 'active') member.phase = 'paused';
    this.#changes.notify();
  }

  #started(): Router {
    if (!this.#router) throw new TrustError('InvalidLifecycleState', 'it sent a frame before it was Running');
    return this.#router;
  }

  #reported(member: Member, reason: string): void {
    const code = REASONS.find((known) => known === reason) ?? 'ModuleFailed';
    if (code === 'ModuleFailed')
      this.fail(new TrustError(code, 'its code failed to load, or threw an error'), member);
    else
      this.fail(new TrustError(code, 'it refused a message on its way in or out'), member, 'VerifyMessage');
  }

  #retire(member: Member): void {
    this.#started().checkEnded(member.seat);
    if (member.phase === 'done') return;
    member.phase = 'done';
    member.link.close();
    this.#step(() => member.moveTo('Terminated')).catch(() => {});
  }

  #hear(withdrawn: readonly WithdrawnRow[]): void {
    if (withdrawn.length === 0) return;
    const byId = new Map([...this.#members.keys()].map((member) => [member.seat.id, member]));
    for (const row of withdrawn) {
      const member = byId.get(row.instance_id);
      const revoked = member?.withdraw(row);
      // What a revoked party has queued must not be delivered, so this cannot wait for its next message.
      if (revoked) this.fail(revoked, member);
    }
  }

  #enter(state: 'Running' | 'Suspended'): void {
    if (this.#failure) return;
    if (this.state !== state) this.changedAt = this.#run.authority.clock();
    this.state = state;
    const left = Math.min(...this.#live().map((member) => member.notAfter)) - this.#run.authority.clock();
    const renew = async (): Promise<void> => {
      await this.#each((member) => member.enrol());
      if (this.state === 'Running' || this.state === 'Suspended') this.#enter(this.state);
    };
    clearTimeout(this.#renewal);
    this.#renewal = setTimeout(
      () => this.#step(renew).catch(() => {}),
      Math.max(SHORTEST_RENEWAL, Math.min(left / 2, HOUR)),
    ).unref();
  }

  /** If the task or the run fails, it throws the reason once that has been recorded. */
  async #step(task: () => Promise<void>): Promise<void> {
    await this.#turns
      .take(async () => (this.#failure ? undefined : task()))
      .catch((error) => this.fail(error));
    if (this.#failure) await this.finished;
  }

  /** Asks for all at once, so that the authority needs one commit. */
  async #each(task: (member: Member) => Promise<void>): Promise<void> {
    await Promise.all(this.#live().map((member) => task(member).catch((error) => this.fail(error, member))));
    if (this.#failure) throw this.#failure.error;
  }

  /** Waits until no member is left in this phase. */
  async #awaitAll(phase: Member['phase'], what: string): Promise<void> {
    const late = (): Member | undefined => this.#live().find((member) => member.phase === phase);
    const timer = setTimeout(
      () => this.fail(new TrustError('Timeout', `it did not ${what} within ${PATIENCE / SECOND} s`), late()),
      PATIENCE,
    );
    await this.#changes.until(() => !late()).finally(() => clearTimeout(timer));
  }

  #live(): Member[] {
    return [...this.#members.keys()].filter((member) => member.phase !== 'done');
  }

  async #conclude(): Promise<void> {
    await this.#changes.until(() => this.#live().length === 0).catch(() => {});
    await Promise.all([...this.#members.values()].map((connection) => connection.kill()));
    await this.#turns.take(async () => {
      clearTimeout(this.#renewal);
      this.#unsubscribe?.();
      if (this.#failure) return this.#recordFailure(this.#failure);
      this.state = 'Terminated';
    });
  }

  async #recordFailure({
    error,
    operation,
    target,
  }: {
    error: TrustError;
    operation: string;
    target: string;
  }): Promise<never> {
    const recorded = this.#run.authority.recordRefusal({ actor: ACTOR, operation, target }, error);
    const running = [...this.#members.keys()].filter(
      ({ state }) => state !== undefined && state !== 'Terminated',
    );
    // One that the authority has already revoked or terminated is refused, and needs nothing more.
    const [audit] = await Promise.allSettled([
      recorded,
      ...running.map((member) => member.moveTo('Terminated')),
    ]);
    if (audit.status === 'fulfilled') throw error;
    throw new TrustError(error.code, `${error.message} (this could not be written to the audit log)`, {
      cause: audit.reason,
    });
  }
}
