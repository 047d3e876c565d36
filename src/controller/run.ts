import { SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { RunKey, RunReport } from '../generated/types.js';
import type { Workflow } from '../metadata/workflow.js';
import type { Boundary } from '../party/boundary.js';
import type { WaitOptions } from '../party/ports.js';
import type { ChannelEnd, Side, Storage } from '../party/terms.js';
import { abortable, LONGEST_TIMER } from '../waiting.js';
import type { Services } from './calls.js';
import type { RunControl } from './control.js';
import { reportOn } from './report.js';
import type { Resources } from './resources.js';
import type { Supervisor } from './supervisor.js';

const USER_AGENT = 'user-agent';

export interface StopOptions extends WaitOptions {
  /** How long the queues may take to drain before the run fails: 30 s by default. */
  readonly graceMs?: number;
  /** Nobody is going to read the outputs, so they must not hold the modules up. */
  readonly discardOutputs?: boolean;
}

/** The boundary of a run, where the Controller's process plays it. */
export interface OwnBoundary {
  readonly boundary: Boundary;
  /** Resolves once it has heard all that the Controller has told it so far. */
  readonly catchUp: () => Promise<void>;
}

/** What the User Agent may do to the modules, channels and ports inside a run. */
export interface Parts
  extends Pick<
      RunControl,
      'status' | 'register' | 'registerRemote' | 'channels' | 'countPending' | 'resetPort'
    >,
    Record<
      'start' | 'pause' | 'resume' | 'stop' | 'deregister' | 'destroyChannel',
      (name: string, options?: WaitOptions) => Promise<void>
    > {
  createChannel(name: string, from: ChannelEnd, to: ChannelEnd, options?: WaitOptions): Promise<void>;
  updateModel(module: string, name: string, uri: string, options?: WaitOptions): Promise<void>;
}

/** A running workflow, as its User Agent has it. If it fails, every call throws the reason. */
export class Run {
  readonly id: string;
  readonly workflow: Workflow;
  readonly parts: Parts;
  /** The workflow's own allocations. */
  readonly resources: Resources;
  readonly #services: Services;
  readonly #supervisor: Supervisor;
  readonly #boundary: Boundary | undefined;

  /** @internal Without a boundary of its own, a remote client writes and reads. */
  constructor(services: Services, supervisor: Supervisor, own: OwnBoundary | undefined) {
    this.id = services.run.id;
    this.workflow = services.run.workflow;
    this.parts = partsOf(services.control, own);
    this.resources = services.resources.workflow;
    this.#services = services;
    this.#supervisor = supervisor;
    this.#boundary = own?.boundary;
  }

  get state(): Supervisor['state'] {
    return this.#supervisor.state;
  }

  /** When it last started, paused or resumed, in milliseconds since 1970. */
  get changedAt(): number {
    return this.#supervisor.changedAt;
  }

  /** The instance ID of each module's latest process, by name. */
  get instances(): ReadonlyMap<string, string> {
    return new Map(
      this.workflow.modules.map(({ name }) => [name, this.#supervisor.instances.get(name) ?? '']),
    );
  }

  /** Resolves when every module has ended; rejects with the reason if the run fails. */
  get finished(): Promise<void> {
    return this.#supervisor.finished;
  }

  /** Its modules and channels as they are now, with their counters. It holds nothing of any message. */
  report(): RunReport {
    return reportOn(this.#services, this.#supervisor);
  }

  /** Seals a value into an input port. It waits while the queue is full, or the run is paused. */
  write(port: string, value: unknown, options?: WaitOptions): Promise<void> {
    return this.#atBoundary((boundary) => boundary.write(port, value, options));
  }

  /** The next value from an output port, or undefined once that has ended. */
  read(port: string, options?: WaitOptions): Promise<unknown> {
    return this.#atBoundary((boundary) => boundary.read(port, options));
  }

  /** Every value from an output port. Read all ports side by side: a full one holds up its sender. */
  async *values(port: string, options?: WaitOptions): AsyncGenerator<unknown, void> {
    for (
      let value = await this.read(port, options);
      value !== undefined;
      value = await this.read(port, options)
    )
      yield value;
  }

  /** An output that has a value, or undefined once all these have ended. */
  select(ports: readonly string[], options?: WaitOptions): Promise<string | undefined> {
    return this.#atBoundary((boundary) => boundary.ports.select(ports, options));
  }

  /** Whether a write to this input, or a read from this output, would return at once. */
  probe(side: Side, port: string): boolean {
    const { ports } = this.#ownBoundary();
    return side === 'input' ? ports.outlet(port).hasRoom : ports.inlet(port).waiting;
  }

  /** One round of a workflow whose Execution is Exchange. An output that was not produced is absent. */
  exchange(
    inputs: Readonly<Record<string, unknown>>,
    options?: WaitOptions,
  ): Promise<Record<string, unknown>> {
    return abortable(options, () => this.#atBoundary((boundary) => boundary.exchange(inputs)));
  }

  sharedStorage(): Storage {
    return this.#services.control.storage('shared', '', USER_AGENT);
  }

  moduleStorage(module: string): Storage {
    return this.#services.control.storage('own', module, USER_AGENT);
  }

  /** An anchor's statement of the key that signs this run's attestation tokens. */
  runKey(): Promise<RunKey> {
    const { authority, id, signer } = this.#services.run;
    return authority.vouchForRun(id, signer.publicKey);
  }

  /** Issues each party a PLC that says Suspended. Whatever is queued stays queued. It is refused after `stop`. */
  async pause(options?: WaitOptions): Promise<void> {
    // The queues could not drain, and the end of the grace would drop them.
    if (this.#supervisor.router.stopping && this.state !== 'Failed')
      throw new TrustError('WorkflowStopped', 'the workflow has been told to stop');
    await abortable(options, () => this.#supervisor.pause());
  }

  resume(options?: WaitOptions): Promise<void> {
    return abortable(options, () => this.#supervisor.resume());
  }

  /** Closes the inputs. Each module works off its queue and ends, however long that takes. */
  end(): void {
    void this.#ownBoundary().end();
  }

  /** Closes the inputs, ends the sources, and waits for the end. Outputs that fit in their queues can still be read. */
  stop(options: StopOptions = {}): Promise<void> {
    return abortable(options, () => this.#stop(options));
  }

  /** Ends the run at once, and drops whatever is queued. */
  abort(): void {
    this.#supervisor.fail(new TrustError('WorkflowStopped', 'the workflow was aborted'));
  }

  async #stop({ graceMs = 30 * SECOND, discardOutputs = false }: StopOptions): Promise<void> {
    const late = new TrustError(
      'Timeout',
      `the workflow did not drain within ${graceMs} ms, and its queued messages were dropped`,
    );
    const timer = setTimeout(() => this.#supervisor.fail(late), Math.min(graceMs, LONGEST_TIMER));
    try {
      void this.#boundary?.end();
      const discards = discardOutputs && this.#boundary && this.workflow.execution === 'Continuous';
      await Promise.all([
        this.#supervisor.drain(graceMs / 2),
        this.finished,
        ...(discards ? this.workflow.outputs : []).map(({ name }) => this.#discard(name)),
      ]);
    } finally {
      clearTimeout(timer);
    }
  }

  async #discard(port: string): Promise<void> {
    while ((await this.read(port)) !== undefined);
  }

  #ownBoundary(): Boundary {
    if (!this.#boundary)
      throw new TrustError(
        'NotAuthorised',
        "the workflow's data is sealed from end to end for the client that started it",
      );
    return this.#boundary;
  }

  async #atBoundary<T>(work: (boundary: Boundary) => Promise<T>): Promise<T> {
    const outcome = work(this.#ownBoundary());
    await outcome.catch(() => {});
    // Also after a success: a value that was queued when its sender was revoked must not come out.
    if (this.state === 'Failed') await this.finished;
    return outcome;
  }
}

function partsOf(control: RunControl, own: OwnBoundary | undefined): Parts {
  // Otherwise the caller's next write could be sealed for the readers of before the change, and be dropped.
  const change = (options: WaitOptions | undefined, work: () => Promise<void>): Promise<void> =>
    abortable(options, () => work().then(own?.catchUp));
  return {
    status: (name) => control.status(name),
    register: (name) => control.register(name),
    registerRemote: (name, address) => control.registerRemote(name, address),
    channels: () => control.channels(),
    countPending: (end, side) => control.countPending(end, side),
    resetPort: (end, side) => control.resetPort(end, side),
    start: (name, options) => change(options, () => control.start(name)),
    pause: (name, options) => change(options, () => control.pause(name)),
    resume: (name, options) => change(options, () => control.resume(name)),
    stop: (name, options) => change(options, () => control.stop(name)),
    deregister: (name, options) => change(options, () => control.deregister(name)),
    createChannel: (name, from, to, options) => change(options, () => control.createChannel(name, from, to)),
    destroyChannel: (name, options) => change(options, () => control.destroyChannel(name)),
    updateModel: (module, name, uri, options) =>
      change(options, () => control.updateModel(module, name, uri)),
  };
}
