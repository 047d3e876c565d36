import type { Party } from '../aim/party.js';
import { didYouMean } from '../encoding/spelling.js';
import { SECOND } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { Workflow } from '../metadata/workflow.js';
import { LONGEST_TIMER } from '../waiting.js';
import type { Seat } from './plan.js';
import type { Supervisor } from './supervisor.js';

export interface WaitOptions {
  /** Gives up the wait. No message is sent or lost by that. */
  readonly signal?: AbortSignal;
}

export interface StopOptions {
  /** How long the queues may take to drain before the run fails: 30 s by default. */
  readonly graceMs?: number;
  /** Nobody is going to read the outputs, so they must not hold the modules up. */
  readonly discardOutputs?: boolean;
}

/** A running workflow, seen from its boundary. If it fails, every call throws the reason. */
export class Run {
  readonly id: string;
  readonly workflow: Workflow;
  /** The instance ID of each module, by name. */
  readonly instances: ReadonlyMap<string, string>;
  readonly #supervisor: Supervisor;
  readonly #boundary: Party;
  #ending = false;
  #stopping = false;

  constructor(
    id: string,
    workflow: Workflow,
    seats: readonly Seat[],
    supervisor: Supervisor,
    boundary: Party,
  ) {
    this.id = id;
    this.workflow = workflow;
    this.instances = new Map(seats.filter(({ module }) => module).map((seat) => [seat.name, seat.id]));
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

  /** Resolves when every module has ended cleanly; rejects with the reason if the run fails. */
  get finished(): Promise<void> {
    return this.#supervisor.finished;
  }

  /** Seals a value into an input port. It waits while the queue is full, or the run is paused. */
  write(port: string, value: unknown, { signal }: WaitOptions = {}): Promise<void> {
    return this.#unlessFailed(async () => {
      const outlet =
        this.#boundary.outputs.get(port) ?? noSuchPort('input', port, this.#boundary.outputs.keys());
      if (!this.workflow.channels.some(({ from }) => from.module === '' && from.port === port)) {
        throw new TrustError('UndeclaredChannel', `no channel leads from the input ${quote(port)}`);
      }
      await outlet.send(value, signal);
    });
  }

  /** The next value from an output port, or undefined once its senders have signed the end. */
  read(port: string, { signal }: WaitOptions = {}): Promise<unknown> {
    return this.#unlessFailed(async () => {
      const names = this.workflow.outputs.map(({ name }) => name);
      if (!names.includes(port)) noSuchPort('output', port, names);
      const inlet = this.#boundary.inputs.get(port);
      if (!inlet) return undefined;
      // A value may itself be false, which would mean "wait".
      const next = await this.#boundary.changes.until(
        () => (inlet.waiting || inlet.ended) && { value: inlet.take() },
        signal,
      );
      return next.value;
    });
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

  /** Issues each party a PLC that says Suspended. Whatever is queued stays queued. It is refused after `stop`. */
  pause(): Promise<void> {
    return this.#unlessFailed(async () => {
      // The queues could not drain, and the end of the grace would drop them.
      if (this.#stopping) throw new TrustError('WorkflowStopped', 'the workflow has been told to stop');
      await this.#supervisor.pause();
    });
  }

  resume(): Promise<void> {
    return this.#supervisor.resume();
  }

  /** Closes the inputs. Each module works off its queue and ends, however long that takes. */
  end(): void {
    if (this.#ending) return;
    this.#ending = true;
    this.#boundary.finish().catch((error) => this.#supervisor.fail(error));
  }

  /** Closes the inputs, and waits for the end. Outputs that fit in their queues can still be read. */
  async stop({ graceMs = 30 * SECOND, discardOutputs = false }: StopOptions = {}): Promise<void> {
    const late = new TrustError(
      'Timeout',
      `the workflow did not drain within ${graceMs} ms, and its queued messages were dropped`,
    );
    const timer = setTimeout(() => this.#supervisor.fail(late), Math.min(graceMs, LONGEST_TIMER));
    this.#stopping = true;
    try {
      this.end();
      const discarded = discardOutputs ? this.workflow.outputs : [];
      await Promise.all([this.resume(), this.finished, ...discarded.map(({ name }) => this.#discard(name))]);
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

  async #unlessFailed<T>(work: () => Promise<T>): Promise<T> {
    const outcome = work();
    await outcome.catch(() => {});
    // Also after a success: a value that was queued when its sender was revoked must not come out.
    if (this.state === 'Failed') await this.finished;
    return outcome;
  }
}

function noSuchPort(side: string, port: string, names: Iterable<string>): never {
  throw new TrustError('NotFound', `the workflow has no ${side} ${quote(port)}${didYouMean(port, names)}`);
}
