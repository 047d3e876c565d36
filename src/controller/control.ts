import { sha256Hex } from '../crypto/hash.js';
import { quote, TrustError } from '../errors.js';
import { checkSize } from '../limits.js';
import type { ChannelEnd, ModuleStatus, Side, Storage } from '../party/terms.js';
import { chooseImplementation } from '../sandbox/implementation.js';
import type { Store } from '../store/store.js';
import { abortable } from '../waiting.js';
import { ACTOR, type RunContext } from './context.js';
import type { Member } from './member.js';
import { attestModels, fetchModel, type Models, withModel } from './models.js';
import type { Peers } from './peers/peers.js';
import type { Supervisor } from './supervisor.js';
import type { Account, Seat } from './topology.js';

export interface ChannelAccount extends Readonly<Account> {
  readonly name: string;
  readonly pending: number;
}

/** What can be done to the parts of a running workflow. The User Agent has it as it is; modules, under policy. */
export class RunControl {
  readonly #run: RunContext;
  readonly #supervisor: Supervisor;
  readonly #store: Store | undefined;
  readonly #peers: Peers;
  /** By seat and name. A restarted module gets them again. */
  readonly #models = new Map<Seat, Models>();

  constructor(run: RunContext, supervisor: Supervisor, store: Store | undefined, peers: Peers) {
    this.#peers = peers;
    this.#run = run;
    this.#supervisor = supervisor;
    this.#store = store;
    supervisor.crew.prepare = (member) => this.#equip(member);
  }

  status(name: string): ModuleStatus {
    const { state, degraded } = this.#module(name);
    if (this.#supervisor.state === 'Failed' || (state !== 'filled' && state !== 'starting')) return 'DEAD';
    return degraded || state === 'starting' ? 'DEGRADED' : 'ALIVE';
  }

  /** Starts a new process for a module that was stopped. */
  async start(name: string): Promise<void> {
    const seat = this.#changeable(name);
    if (seat.state === 'filled' || seat.state === 'starting') return;
    if (seat.state === 'ended' || !seat.registered)
      throw new TrustError(
        'ForbiddenTransition',
        `${quote(name)} ${seat.registered ? 'has ended' : 'is deregistered'}, and cannot be started`,
      );
    if (this.#supervisor.router.closing)
      throw new TrustError('WorkflowStopped', 'the inputs of the workflow have been closed');
    await this.#supervisor.refill(seat);
    await this.#supervisor.step(async () => void this.#member(name));
  }

  /** Its queues fill, and then hold up its senders. */
  pause(name: string): Promise<void> {
    return this.#supervisor.step(async () => {
      const member = this.#member(name);
      member.heldAlone = true;
      await this.#supervisor.crew.pause([member]);
    });
  }

  resume(name: string): Promise<void> {
    return this.#supervisor.step(async () => {
      const member = this.#member(name);
      member.heldAlone = false;
      if (this.#supervisor.state === 'Running') await this.#supervisor.crew.resume([member]);
    });
  }

  /** It leaves after its present call, and what is queued for it is dropped. Its channels wait for `start`. */
  async stop(name: string, { wait = true } = {}): Promise<void> {
    const { crew } = this.#supervisor;
    const seat = this.#changeable(name);
    await crew.changes.until(() => seat.state !== 'starting' || this.#supervisor.state === 'Failed');
    const member = crew.started().find((candidate) => candidate.seat === seat);
    if (!member) return;
    await this.#supervisor.step(async () => {
      member.leaving = true;
      member.link.control({ Type: 'stop', Drain: false });
      await crew.resume([member]);
    });
    const gone = crew.departure(member);
    if (wait) await gone;
  }

  /** Stops it, and lets its channels end. */
  async deregister(name: string, options?: { wait?: boolean }): Promise<void> {
    const seat = this.#changeable(name);
    seat.registered = false;
    await this.stop(name, options);
    this.#supervisor.router.rewire();
  }

  /** Lets a deregistered module be started again, on this machine. It must be one of the workflow's. */
  register(name: string): void {
    chooseImplementation(this.#changeable(name).module?.implementations ?? []);
    this.#register(name, undefined);
  }

  /** The same, but its next process runs under the peer at this address. */
  registerRemote(name: string, address: string): void {
    this.#peers.checkKnown(address);
    if (this.#models.has(this.#changeable(name)))
      throw new TrustError(
        'UnsupportedFeature',
        `${quote(name)} has updated models, which a peer cannot vouch for`,
      );
    this.#register(name, address);
  }

  createChannel(name: string, from: ChannelEnd, to: ChannelEnd): Promise<void> {
    const { topology, router, crew } = this.#supervisor;
    this.#checkContinuous();
    return this.#supervisor.step(async () => {
      const anchors = await crew.anchors();
      topology.create(name, from, to);
      router.rewire(anchors);
      await this.#record('CreateChannel', {
        channel: name,
        from: `${from.module}.${from.port}`,
        to: `${to.module}.${to.port}`,
      });
    });
  }

  /** What is queued on it is still delivered. */
  async destroyChannel(name: string): Promise<void> {
    this.#checkContinuous();
    this.#supervisor.router.destroy(this.#supervisor.topology.find(name));
    await this.#record('DestroyChannel', { channel: name });
  }

  /** Every channel that the run has had, and what became of its messages. */
  channels(): ChannelAccount[] {
    const { topology, router } = this.#supervisor;
    return topology.channels.map((channel) => ({
      name: channel.name,
      ...structuredClone(channel.account),
      pending: router.pending(channel),
    }));
  }

  countPending({ module, port }: ChannelEnd, side: Side): number {
    const { topology, router } = this.#supervisor;
    const counts = topology.at(topology.seat(module), side, port).map((channel) => router.pending(channel));
    // An output's message is one message, however many have yet to read it.
    return side === 'input' ? counts.reduce((sum, count) => sum + count, 0) : Math.max(0, ...counts);
  }

  resetPort({ module, port }: ChannelEnd, side: Side): void {
    const { topology, router } = this.#supervisor;
    this.#checkContinuous();
    router.purge(topology.at(topology.seat(module), side, port), 'Reset');
  }

  async whenActive(member: Member): Promise<void> {
    await this.#supervisor.crew.changes.until(() => member.phase === 'active' || member.phase === 'gone');
    if (member.phase === 'gone') throw new TrustError('WorkflowStopped', 'the module has gone');
  }

  /** `own` and `secure` belong to one module; `shared` to the workflow. All belong to one tenant. */
  storage(area: 'own' | 'secure' | 'shared', module: string, author: string): Storage {
    const { storage } = this.#run.authority;
    const owner = JSON.stringify([
      'aif',
      this.#run.tenant,
      this.#run.name,
      area,
      area === 'shared' ? '' : this.#module(module).name,
    ]);
    return {
      put: (name, data, options) =>
        abortable(options, () => storage.put(owner, name, data, { writeOnce: options?.writeOnce, author })),
      get: (name, options) => abortable(options, () => storage.get(owner, name)),
      info: (name, options) => abortable(options, () => storage.info(owner, name)),
      delete: (name, options) => abortable(options, () => storage.delete(owner, name)),
      list: (options) => abortable(options, () => storage.list(owner)),
    };
  }

  /** Hands a module a verified model, which it takes up between two calls. Its PLCs then hold the model's hash. */
  async updateModel(module: string, name: string, uri: string): Promise<void> {
    const seat = this.#module(module);
    const model = await fetchModel(uri, this.#store, (area) => this.storage(area, module, ACTOR));
    checkSize('the model', model.length, this.#run.limits.messageBytes);
    await this.#supervisor.step(async () => {
      const member = this.#member(module);
      member.checkRunsHere('change its model');
      // The policies judge only a Running module, so a paused one would get its model unjudged.
      if (member.phase !== 'active')
        throw new TrustError('InvalidLifecycleState', `the module ${quote(module)} is paused`);
      const models = withModel(this.#models.get(seat), name, model);
      attestModels(member, models);
      await this.#supervisor.crew.reissue(member);
      // A policy that does not approve the model has ended the module. A successor starts with the earlier ones.
      this.#member(module);
      await this.#record('UpdateModel', { module, sha256: sha256Hex(model) });
      this.#models.set(seat, models);
      member.link.control({ Type: 'model', Name: name }, model);
    });
  }

  #register(name: string, destination: string | undefined): void {
    const seat = this.#changeable(name);
    if (destination !== seat.destination && (seat.state === 'filled' || seat.state === 'starting'))
      throw new TrustError('ForbiddenTransition', `${quote(name)} is running; stop it before it is moved`);
    seat.registered = true;
    seat.destination = destination;
    this.#supervisor.router.rewire();
  }

  #equip(member: Member): Models | undefined {
    const models = this.#models.get(member.seat);
    attestModels(member, models);
    return models;
  }

  #record(operation: string, details: Record<string, string>): Promise<void> {
    return this.#run.authority.record(
      { actor: ACTOR, operation, target: this.#supervisor.instances.get('') ?? '' },
      undefined,
      details,
    );
  }

  #module(name: string): Seat {
    return this.#supervisor.topology.moduleSeat(name);
  }

  #changeable(name: string): Seat {
    this.#checkContinuous();
    return this.#module(name);
  }

  #member(name: string): Member {
    const seat = this.#module(name);
    const member = this.#supervisor.crew.started().find((candidate) => candidate.seat === seat);
    if (!member) throw new TrustError('InvalidLifecycleState', `the module ${quote(name)} is not running`);
    return member;
  }

  #checkContinuous(): void {
    if (this.#supervisor.topology.inRounds)
      throw new TrustError(
        'UnsupportedFeature',
        'a workflow that runs in rounds cannot be changed while it runs',
      );
  }
}
