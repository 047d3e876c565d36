import { type Duplex, duplexPair } from 'node:stream';
import type { Authority } from '../authority/authority.js';
import { generateSigner } from '../crypto/keys.js';
import { randomUUID } from '../crypto/random.js';
import { MINUTE } from '../encoding/time.js';
import { chooseSuite, type Suite } from '../envelope/stream.js';
import { TrustError } from '../errors.js';
import type { Protocol } from '../generated/types.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import type { LinkOptions } from '../link/links.js';
import type { ResourcePolicy, Workflow } from '../metadata/workflow.js';
import { Boundary } from '../party/boundary.js';
import { linkOver, Party, reportFailure } from '../party/party.js';
import { chooseDestination } from '../sandbox/implementation.js';
import { chooseLevel, type SandboxLevel } from '../sandbox/level.js';
import type { Store } from '../store/store.js';
import { Tasks } from '../tasks.js';
import { LONGEST_TIMER } from '../waiting.js';
import { CallServer } from './calls.js';
import { type Confinement, nameOfPackage, type RunContext } from './context.js';
import { RunControl } from './control.js';
import type { Crew } from './crew.js';
import { Events } from './events.js';
import { External } from './peers/external.js';
import { Guests } from './peers/guests.js';
import { Peers } from './peers/peers.js';
import { recruit, type Surroundings } from './recruit.js';
import { Resources } from './resources.js';
import { type OwnBoundary, Run, type StopOptions } from './run.js';
import { Supervisor } from './supervisor.js';
import { Topology } from './topology.js';

export interface ControllerOptions {
  readonly authority: Authority;
  /** Where workflows that are started by name, and updated models, come from. */
  readonly store?: Store;
  /** By default ECDSA P-256, SHA-256 and AES-256-GCM, in the prose edition. */
  readonly suite?: Partial<Suite>;
  readonly limits?: Partial<Limits>;
  /** By default the best that works on this machine. */
  readonly sandbox?: SandboxLevel;
  /** The modules that may use the network, as patterns of `<workflow>/<module>`. */
  readonly network?: readonly string[];
  /** Folders that no module may see, even if they lie inside its own, such as the data folder. */
  readonly hidden?: readonly string[];
  /** The most that any one module may have, as sizes such as `4 GB`. */
  readonly ceilings?: { readonly Memory?: string; readonly Storage?: string };
  /** Where it listens for other Controllers, and which it may call. By default it has no dealings with any. */
  readonly links?: LinkOptions;
  /** The workflows whose modules it runs for other Controllers, besides the packages in its Store. */
  readonly hosts?: readonly Workflow[];
  /** How many workflows may run at once, and how many modules for other Controllers: 64 by default. */
  readonly maxRuns?: number;
  /** How long a module may go without an answer or a result before it counts as hung: ten minutes by default. */
  readonly hangMs?: number;
  /** Change each port's key after this many messages, if that is sooner than 2^24. */
  readonly epochMessages?: number;
  /** Pass on what modules print to this process's standard error. It may be plaintext, so never into a log. */
  readonly showModuleOutput?: boolean;
  /** Stands in the pipe to each party (the boundary's name is empty), in order to watch or disturb it. */
  readonly wiretap?: (module: string, pipe: Duplex) => Duplex;
}

export interface StartOptions {
  /** Gives up the start, and ends the processes. It has no effect on a run that has started. */
  readonly signal?: AbortSignal;
  /** Runs of different tenants share no storage. */
  readonly tenant?: string;
  /** Leads to a remote party that plays the boundary. The Controller then never holds plaintext. */
  readonly boundary?: { readonly stream: Duplex; readonly protocol?: Protocol };
  /** By module, the address of the peer that is to run it, whatever its Implementations say. */
  readonly destinations?: Readonly<Record<string, string>>;
}

/** Runs workflows, each module in a sandbox of its own, with every message hashed, signed and encrypted. */
export class Controller {
  readonly sandbox: SandboxLevel;
  readonly maxRuns: number;
  readonly events = new Events();
  /** The allocations that bind every module. */
  readonly resources = new Resources();
  readonly #options: ControllerOptions;
  readonly #suite: Suite;
  readonly #limits: Limits;
  readonly #peers: Peers;
  readonly #runs = new Set<Promise<Run>>();
  readonly #releases = new Tasks();
  #closed = false;

  /** @throws TrustError if the suite or the sandbox is not to be had. */
  constructor(options: ControllerOptions) {
    for (const name of ['maxRuns', 'epochMessages', 'hangMs'] as const) {
      const count = options[name] ?? 1;
      if (!Number.isSafeInteger(count) || count < 1)
        throw new TypeError(`${name} must be a positive integer`);
    }
    this.#options = options;
    this.#suite = chooseSuite(options.suite);
    this.#limits = withDefaultLimits(options.limits);
    this.sandbox = chooseLevel(options.sandbox);
    this.maxRuns = options.maxRuns ?? 64;
    for (const [name, maximum] of Object.entries(options.ceilings ?? {}))
      if (maximum) this.resources.set(name, { maximum });
    const { authority, store, links = {}, hosts: workflows = [] } = options;
    const confinementOf = ({ resources }: Workflow, isPackage: boolean): Confinement =>
      this.#confinement(new Resources(resources), isPackage);
    this.#peers = new Peers(
      links,
      { authority, store, workflows, confinementOf },
      this.#limits,
      this.maxRuns,
    );
  }

  /** Opens the addresses in `links.listen` to other Controllers, and gives them with their ports. */
  listen(): Promise<string[]> {
    return this.#peers.listen();
  }

  /** Takes a workflow, or the name of a package in the Store. It resolves once every module is measured, enrolled and Running. */
  async start(workflow: Workflow | string, options: StartOptions = {}): Promise<Run> {
    const { maxRuns } = this;
    if (this.#closed) throw new TrustError('Unavailable', 'the Controller is closed');
    if (this.#runs.size >= maxRuns)
      throw new TrustError(
        'CapacityExceeded',
        `the limit of ${maxRuns} running workflows is reached; stop one first`,
      );
    const starting =
      typeof workflow === 'string' ? this.#startPackage(workflow, options) : this.#start(workflow, options);
    const forget = (): boolean => this.#runs.delete(starting);
    this.#runs.add(starting);
    // Ahead of the caller, who may start another run as soon as this one has finished.
    starting.then((run) => run.finished.then(forget, forget), forget);
    return starting;
  }

  /** Stops every run, and drops the outputs that nobody has read. The authority stays open. */
  async close({ graceMs }: Pick<StopOptions, 'graceMs'> = {}): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(
      [...this.#runs].map(async (run) => (await run).stop({ graceMs, discardOutputs: true })),
    );
    await Promise.allSettled([this.#releases.settled(), this.#peers.close()]);
  }

  async #startPackage(reference: string, options: StartOptions): Promise<Run> {
    if (!this.#options.store)
      throw new TrustError('NotFound', 'this Controller has no Store to take a package from');
    const { workflow, release, ...origin } = await this.#options.store.checkOut(reference);
    const starting = this.#start(workflow, options, origin);
    const released = starting.then((run) => run.finished).then(release, release);
    this.#releases.add(released).catch(() => {});
    return starting;
  }

  async #start(
    workflow: Workflow,
    { tenant = '', boundary: remote, destinations = {}, signal }: StartOptions,
    origin?: { readonly name: string; readonly version: string },
  ): Promise<Run> {
    signal?.throwIfAborted();
    const { authority, store, epochMessages, hangMs = 10 * MINUTE, wiretap } = this.#options;
    const topology = new Topology(workflow, this.#suite);
    this.#place(topology, destinations);
    const settings = {
      suite: this.#suite,
      limits: this.#limits,
      epochMessages,
      hangMs: Math.min(hangMs, LONGEST_TIMER),
    };
    const run: RunContext = {
      id: randomUUID(),
      workflow,
      name: origin ? nameOfPackage(origin.name) : workflow.name,
      version: origin?.version,
      tenant,
      authority,
      signer: generateSigner(),
      ...settings,
    };
    const resources = { global: this.resources, workflow: new Resources(workflow.resources) };
    const [near, far] = remote ? [remote.stream] : duplexPair();
    const around: Surroundings = {
      ...this.#confinement(resources.workflow, origin !== undefined),
      wiretap,
      boundary: { stream: near, protocol: remote?.protocol },
      storeLimits: store?.limits,
      dial: (address, failing) => this.#peers.dial(address, failing),
    };
    const supervisor = new Supervisor(run, topology, (seat, failing) => recruit(run, seat, around, failing));
    const control = new RunControl(run, supervisor, store, this.#peers);
    const external = new External(run, control, this.#peers);
    const services = { run, control, external, events: this.events, resources };
    const calls = new CallServer(services);
    supervisor.called = (...call) => calls.called(...call);
    supervisor.tunnelled = (...bytes) => external.hear(...bytes);
    const boundary = far && playBoundary(far, supervisor);
    const giveUp = (): void => supervisor.fail(new TrustError('WorkflowStopped', 'the start was given up'));
    signal?.addEventListener('abort', giveUp);
    try {
      await supervisor.start();
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    } finally {
      signal?.removeEventListener('abort', giveUp);
    }
    const guests = new Guests(run, supervisor);
    const forget = (): boolean => this.#peers.runs.delete(guests);
    this.#peers.runs.add(guests);
    supervisor.finished.then(forget, forget);
    return new Run(services, supervisor, await boundary);
  }

  #place(topology: Topology, destinations: Readonly<Record<string, string>>): void {
    for (const seat of topology.seats.values())
      seat.destination = chooseDestination(seat.module?.implementations ?? [], (address) =>
        this.#peers.knows(address),
      );
    for (const [name, address] of Object.entries(destinations)) {
      this.#peers.checkKnown(address);
      topology.moduleSeat(name).destination = address;
    }
  }

  #confinement(workflow: Resources, isPackage: boolean): Confinement {
    const { network = [], hidden = [], showModuleOutput: showOutput = false } = this.#options;
    const isCapped = isPackage && this.sandbox === 'bubblewrap';
    const resources = (): ResourcePolicy[][] => [
      workflow.all(),
      isCapped ? this.resources.withCeilings() : this.resources.all(),
    ];
    return { level: this.sandbox, network, hidden, showOutput, resources };
  }
}

/** The boundary is a party like any module, inside the Controller's process. */
function playBoundary(stream: Duplex, { finished, crew }: Supervisor): Promise<OwnBoundary> {
  const link = linkOver(stream);
  const joined = Party.join(link).then((party) => {
    finished.catch((error) => party.shared.changes.fail(error));
    party.listen().catch((error) => reportFailure(link, error));
    return { boundary: new Boundary(party), catchUp: catchingUp(party, crew) };
  });
  joined.catch((error) => reportFailure(link, error));
  finished.finally(() => link.close()).catch(() => {});
  return joined;
}

/** Sends a mark down the boundary's pipe, and waits for it. The boundary makes no calls, so a result can be nothing else. */
function catchingUp(party: Party, crew: Crew): OwnBoundary['catchUp'] {
  let [sent, heard] = [0, 0];
  party.listener = (message) => {
    if (message.Type === 'result') heard = message.Id;
    crew.changes.notify();
  };
  return async () => {
    const member = crew.started().find(({ seat }) => !seat.module);
    if (!member) return;
    const Id = ++sent;
    member.link.control({ Type: 'result', Id });
    await crew.changes.until(() => heard >= Id || member.phase === 'gone');
  };
}
