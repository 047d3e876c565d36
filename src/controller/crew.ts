import type { WithdrawnRow } from '../database/queries.js';
import { HOUR, SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { StartControl, Wiring } from '../generated/types.js';
import { Changes, Turns } from '../waiting.js';
import type { RunContext } from './context.js';
import type { Member } from './member.js';
import type { Models } from './models.js';
import type { Router } from './router.js';
import type { Topology } from './topology.js';

/** How long a process has to load its code and make its keys. */
const START_PATIENCE = 60 * SECOND;
const SHORTEST_RENEWAL = 50;

/** Takes the processes of a run from one state to the next, with a PLC for each. A member that fails on the way is left behind. */
export class Crew {
  readonly members = new Set<Member>();
  readonly changes = new Changes();
  /** Changes of credentials never overlap. All methods here are for use inside a turn. */
  readonly turns = new Turns();
  /** Readies a new member before it is enrolled, and gives the models that it is to start with. */
  prepare: (member: Member) => Models | undefined = () => undefined;
  readonly #run: RunContext;
  readonly #topology: Topology;
  readonly #router: Router;
  readonly #failed: (member: Member, error: unknown) => void;
  #renewal: NodeJS.Timeout | undefined;

  constructor(
    run: RunContext,
    topology: Topology,
    router: Router,
    failed: (member: Member, error: unknown) => void,
  ) {
    this.#run = run;
    this.#topology = topology;
    this.#router = router;
    this.#failed = failed;
  }

  /** Those that have been started, and have not gone. */
  started(): Member[] {
    return [...this.members].filter(
      ({ phase }) => phase === 'active' || phase === 'pausing' || phase === 'paused',
    );
  }

  /** This needs no turn. */
  greetings(members: readonly Member[]): Promise<void> {
    return this.#await(members, 'launched', 'start', START_PATIENCE);
  }

  /** Gets those that have greeted a PLC that says Running. Nothing else uses their credentials yet, so this needs no turn. */
  async certify(members: readonly Member[]): Promise<void> {
    await this.#each(members, (member) => member.enrol());
    await this.#each(members, ({ credentials }) => credentials.moveTo('Running'));
    // No message has been let through yet.
    await this.#checkPolicies(members);
  }

  /** Lets those that have greeted run. A guest must have been certified before. */
  async admit(members: readonly Member[]): Promise<void> {
    const { id, authority, signer } = this.#run;
    const models = members.map((member) => [member, this.prepare(member) ?? []] as const);
    await this.certify(members.filter(({ seat }) => !seat.guest));
    const [runKey, anchors] = await Promise.all([
      authority.vouchForRun(id, signer.publicKey),
      this.anchors(),
    ]);
    for (const member of members.filter(({ phase }) => phase !== 'gone')) {
      const Issuer = member.credentials.held.enrolment.json.Issuer.Name;
      member.start = { Type: 'start', Issuer, RunKey: { ...runKey }, ...this.#portsOf(member) };
      member.phase = 'active';
      member.seat.state = 'filled';
      this.#router.add(member);
    }
    this.#router.rewire(anchors);
    // No message can have reached them yet.
    for (const [{ link }, held] of models)
      for (const [Name, model] of held) link.control({ Type: 'model', Name }, model);
    this.#scheduleRenewal();
  }

  /** Each answers behind the last frame that it sent, so all of those are admitted while it is Running. */
  async pause(members: readonly Member[]): Promise<void> {
    // A guest could keep the run waiting for its answer. It stands still as the modules' queues do.
    const active = members.filter(({ phase, seat }) => phase === 'active' && !seat.guest);
    for (const member of active) {
      member.phase = 'pausing';
      member.link.control({ Type: 'pause' });
    }
    await this.#await(active, 'pausing', 'pause', this.#run.hangMs);
    await this.#each(active, ({ credentials }) => credentials.moveTo('Suspended'));
  }

  async resume(members: readonly Member[]): Promise<void> {
    const paused = members.filter(({ phase }) => phase === 'paused');
    await this.#each(paused, ({ credentials }) => credentials.moveTo('Running'));
    await this.#checkPolicies(paused);
    for (const member of paused.filter(({ phase }) => phase !== 'gone')) {
      member.phase = 'active';
      member.link.control({ Type: 'resume' });
    }
    this.#router.pumpAll();
    this.#router.closeIdleLoops();
    this.changes.notify();
  }

  /** Issues a PLC with the member's present Evidence, and holds a Running one to the policies again. */
  async reissue(member: Member): Promise<void> {
    await this.#each([member], ({ credentials }) => credentials.moveTo(credentials.held.lifecycle.state));
    await this.#checkPolicies([member]);
  }

  /** Resolves when it has gone. One that takes too long fails. This needs no turn. */
  async departure(member: Member): Promise<void> {
    const { hangMs } = this.#run;
    const timer = setTimeout(
      () => this.#failed(member, new TrustError('Timeout', `it did not stop within ${hangMs} ms`)),
      hangMs,
    );
    await this.changes.until(() => member.phase === 'gone');
    clearTimeout(timer);
    // Behind its last PLC.
    await this.turns.take(async () => {});
  }

  async anchors(): Promise<Wiring['Anchors']> {
    return (await this.#run.authority.anchors.list({ ownOnly: true })).anchors.map((anchor) => ({
      ...anchor,
    }));
  }

  /** Hears from the authority. What a revoked party has queued must not be delivered, so this cannot wait for its next message. */
  hear(withdrawn: readonly WithdrawnRow[]): void {
    if (withdrawn.length === 0) return;
    const byId = new Map([...this.members].map((member) => [member.id, member]));
    for (const row of withdrawn) {
      const member = byId.get(row.instance_id);
      const revoked = member?.credentials.withdraw(row);
      if (member && revoked) this.#failed(member, revoked);
    }
  }

  stopRenewing(): void {
    clearTimeout(this.#renewal);
  }

  /** The operator's profiles and policies bind modules too, each time that one gets a PLC that says Running. */
  #checkPolicies(members: readonly Member[]): Promise<void> {
    return this.#each(
      members.filter(({ seat, credentials }) => seat.module && credentials.state === 'Running'),
      ({ credentials }) => credentials.authorise(),
    );
  }

  #portsOf({ seat }: Member): Omit<StartControl, 'Type' | 'Issuer' | 'RunKey' | 'Wiring'> {
    const { looped } = this.#topology;
    return {
      Execution: this.#run.workflow.execution,
      ReportIdle: looped.size > 0 && seat.module !== undefined && !seat.guest,
      Inputs: seat.inputs.map(({ name, optional, dataTypes }) => ({
        Port: name,
        Optional: optional,
        InLoop: this.#topology.at(seat, 'input', name).some((channel) => looped.has(channel)),
        Accepts: [...dataTypes],
      })),
      Outputs: seat.outputs.map(({ name, dataTypes }) => ({ Port: name, DataTypes: [...dataTypes] })),
      PeriodMs: seat.module?.periodMs,
      DeadlineMs: seat.module?.deadlineMs,
    };
  }

  #scheduleRenewal(): void {
    this.stopRenewing();
    const ours = (): Member[] => this.started().filter(({ credentials }) => !credentials.renewThemselves);
    if (ours().length === 0) return;
    const left =
      Math.min(...ours().map(({ credentials }) => credentials.notAfter)) - this.#run.authority.clock();
    const renew = async (): Promise<void> => {
      await this.#each(ours(), (member) => member.enrol());
      await this.#checkPolicies(ours());
      this.#scheduleRenewal();
    };
    this.#renewal = setTimeout(
      () => this.turns.take(renew),
      Math.max(SHORTEST_RENEWAL, Math.min(left / 2, HOUR)),
    ).unref();
  }

  /** Asks for all at once, so that the authority needs one commit. */
  async #each(members: readonly Member[], task: (member: Member) => Promise<unknown>): Promise<void> {
    const present = members.filter(({ phase }) => phase !== 'gone');
    await Promise.all(present.map((member) => task(member).catch((error) => this.#failed(member, error))));
  }

  /** Waits until none of them is left in this phase. Those that take too long fail. */
  async #await(
    members: readonly Member[],
    phase: Member['phase'],
    what: string,
    patienceMs: number,
  ): Promise<void> {
    const late = (): Member[] => members.filter((member) => member.phase === phase);
    const timer = setTimeout(() => {
      for (const member of late())
        this.#failed(member, new TrustError('Timeout', `it did not ${what} within ${patienceMs} ms`));
    }, patienceMs);
    await this.changes.until(() => late().length === 0);
    clearTimeout(timer);
  }
}
