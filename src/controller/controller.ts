import { type Duplex, duplexPair } from 'node:stream';
import type { Authority } from '../authority/authority.js';
import { generateSigner } from '../crypto/keys.js';
import { randomUUID } from '../crypto/random.js';
import { MINUTE } from '../encoding/time.js';
import { chooseSuite, type Suite } from '../envelope/stream.js';
import { TrustError } from '../errors.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import type { Workflow } from '../metadata/workflow.js';
import { Boundary } from '../party/boundary.js';
import { linkOver, Party, reportFailure } from '../party/party.js';
import { chooseLevel, type SandboxLevel } from '../sandbox/level.js';
import type { Store } from '../store/store.js';
import { LONGEST_TIMER } from '../waiting.js';
import { CallServer } from './calls.js';
import type { RunContext } from './context.js';
import { RunControl } from './control.js';
import type { Crew } from './crew.js';
import { Events } from './events.js';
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
  /** How many workflows may run at once: 64 by default. */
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
  readonly boundary?: Duplex;
}

/** Runs workflows, each module in a sandbox of its own, with every message hashed, signed and encrypted. */
export class Controller {
  readonly sandbox: SandboxLevel;
  readonly events = new Events();
  /** The allocations that bind every module. */
  readonly resources = new Resources();
  readonly #options: ControllerOptions;
  readonly #suite: Suite;
  readonly #limits: Limits;
  readonly #runs = new Set<Promise<Run>>();
  readonly #releases = new Set<Promise<void>>();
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
    for (const [name, maximum] of Object.entries(options.ceilings ?? {}))
      if (maximum) this.resources.set(name, { maximum });
  }

  /** Takes a workflow, or the name of a package in the Store. It resolves once every module is measured, enrolled and Running. */
  async start(workflow: Workflow | string, options: StartOptions = {}): Promise<Run> {
    const { maxRuns = 64 } = this.#options;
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
    await Promise.allSettled(this.#releases);
  }

  async #startPackage(reference: string, options: StartOptions): Promise<Run> {
    if (!this.#options.store)
      throw new TrustError('NotFound', 'this Controller has no Store to take a package from');
    const { workflow, name, release } = await this.#options.store.checkOut(reference);
    const starting = this.#start(workflow, options, name);
    const released: Promise<void> = starting
      .then((run) => run.finished)
      .then(release, release)
      .finally(() => this.#releases.delete(released));
    this.#releases.add(released);
    released.catch(() => {});
    return starting;
  }

  async #start(
    workflow: Workflow,
    { tenant = '', boundary: remote, signal }: StartOptions,
    packageName?: string,
  ): Promise<Run> {
    signal?.throwIfAborted();
    const {
      authority,
      store,
      epochMessages,
      hangMs = 10 * MINUTE,
      network = [],
      hidden = [],
      showModuleOutput = false,
      wiretap,
    } = this.#options;
    const topology = new Topology(workflow);
    const settings = {
      suite: this.#suite,
      limits: this.#limits,
      epochMessages,
      hangMs: Math.min(hangMs, LONGEST_TIMER),
    };
    const run: RunContext = {
      id: randomUUID(),
      workflow,
      // A publisher can give a workflow any name, but a package's name has one owner.
      name: packageName === undefined ? workflow.name : `store:${packageName.toLowerCase()}`,
      tenant,
      authority,
      signer: generateSigner(),
      ...settings,
    };
    const resources = { global: this.resources, workflow: new Resources(workflow.resources) };
    const [near, far] = remote ? [remote] : duplexPair();
    const isCapped = packageName !== undefined && this.sandbox === 'bubblewrap';
    const around: Surroundings = {
      level: this.sandbox,
      network,
      hidden,
      showOutput: showModuleOutput,
      wiretap,
      boundary: near,
      resources: () => [
        resources.workflow.all(),
        isCapped ? resources.global.withCeilings() : resources.global.all(),
      ],
    };
    const supervisor = new Supervisor(run, topology, (seat) => recruit(run, seat, around));
    const services = {
      run,
      control: new RunControl(run, supervisor, store),
      events: this.events,
      resources,
    };
    const calls = new CallServer(services);
    supervisor.called = (...call) => calls.called(...call);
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
    return new Run(services, supervisor, await boundary);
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
