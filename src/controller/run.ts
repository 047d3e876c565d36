import { SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { RunKey } from '../generated/types.js';
import type { Workflow } from '../metadata/workflow.js';
import type { Boundary } from '../party/boundary.js';
import type { WaitOptions } from '../party/ports.js';
import type { Side, Storage } from '../party/terms.js';
import { LONGEST_TIMER } from '../waiting.js';
import type { Services } from './calls.js';
import type { RunControl } from './control.js';
import type { Resources } from './resources.js';
import type { Supervisor } from './supervisor.js';

const USER_AGENT = 'user-agent';

export interface StopOptions {
  /** How long the queues may take to drain before the run fails: 30 s by default. */
  readonly graceMs?: number;
  /** Nobody is going to read the outputs, so they must not hold the modules up. */
  readonly discardOutputs?: boolean;
}

/** What the User Agent may do to the modules, channels and ports inside a run. */
export type Parts = Omit<RunControl, 'storage' | 'whenActive'>;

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
  #stopping = false;

  /** Without a boundary of its own, a remote client writes and reads. */
  constructor(services: Services, supervisor: Supervisor, boundary: Boundary | undefined) {
    this.id = services.run.id;
    this.workflow = services.run.workflow;
    this.parts = services.control;
    this.resources = services.resources.workflow;
    this.#services = services;
    this.#supervisor = supervisor;
    this.#boundary = boundary;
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
  exchange(inputs: Readonly<Record<string, unknown>>): Promise<Record<string, unknown>> {
    return this.#atBoundary((boundary) => boundary.exchange(inputs));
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
  async pause(): Promise<void> {
    // The queues could not drain, and the end of the grace would drop them.
    if (this.#stopping && this.state !== 'Failed')
      throw new TrustError('WorkflowStopped', 'the workflow has been told to stop');
    await this.#supervisor.pause();
  }

  resume(): Promise<void> {
    return this.#supervisor.resume();
  }

  /** Closes the inputs. Each module works off its queue and ends, however long that takes. */
  end(): void {
    void this.#ownBoundary().end();
  }

  /** Closes the inputs, ends the sources, and waits for the end. Outputs that fit in their queues can still be read. */
  async stop({ graceMs = 30 * SECOND, discardOutputs = false }: StopOptions = {}): Promise<void> {
    const late = new TrustError(
      'Timeout',
      `the workflow did not drain within ${graceMs} ms, and its queued messages were dropped`,
    );
    const timer = setTimeout(() => this.#supervisor.fail(late), Math.min(graceMs, LONGEST_TIMER));
    this.#stopping = true;
    try {
      void this.#boundary?.end();
      const discards = discardOutputs && this.#boundary && this.workflow.execution === 'Continuous';
      await Promise.all([
        this.#supervisor.drain(),
        this.finished,
        ...(discards ? this.workflow.outputs : []).map(({ name }) => this.#discard(name)),
      ]);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Ends the run at once, and drops whatever is queued. */
  abort(): void {
    this.#supervisor.fail(new TrustError('WorkflowStopped', 'the workflow was aborted'));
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
