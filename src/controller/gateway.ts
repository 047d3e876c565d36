import { TrustError } from '../errors.js';
import type { WaitOptions } from '../party/ports.js';
import { unlessAborted } from '../waiting.js';
import type { Run } from './run.js';

/**
 * A run as a plain client has it: port by port. In rounds, inputs are kept until the first read runs the
 * workflow once; later reads share that run, and the next write opens a new round.
 */
export class Gateway {
  readonly run: Run;
  readonly #sealed: boolean;
  readonly #inputs = new Map<string, unknown>();
  /** The outputs of the latest round that nobody has read. */
  #unread = new Set<string>();
  #underWay: Promise<void> | undefined;
  #round: Promise<Record<string, unknown>> | undefined;

  /** With `sealed`, the client that started the run plays its boundary. */
  constructor(run: Run, { sealed = false } = {}) {
    this.run = run;
    this.#sealed = sealed;
    run.finished.catch(() => {}).then(() => this.#inputs.clear());
  }

  /** Whether a client may yet come for the outcome of what it has written. */
  get owesOutput(): boolean {
    const { state, workflow } = this.run;
    if (state === 'Failed') return false;
    if (this.#sealed) return state !== 'Terminated';
    if (workflow.execution === 'Exchange')
      return this.#underWay !== undefined || this.#inputs.size + this.#unread.size > 0;
    return state !== 'Terminated' || workflow.outputs.some(({ name }) => this.run.probe('output', name));
  }

  /** Closes the inputs and lets the queues drain. The outputs can still be read. */
  windDown(graceMs: number): void {
    // Stopping would close the inputs of a round that has been written, and that only a read sets off.
    if (this.#sealed || this.run.workflow.execution === 'Continuous')
      this.run.stop({ graceMs }).catch(() => {});
  }

  async write(port: string, value: unknown, options: Required<WaitOptions>): Promise<void> {
    if (this.run.workflow.execution === 'Continuous') return this.run.write(port, value, options);
    // A run that is sealed from end to end refuses now, and not only at the next read.
    this.run.probe('input', port);
    // One round at a time, so that a client which gives up its reads cannot pile them up.
    while (this.#underWay) await unlessAborted(this.#underWay, options.signal);
    if (this.run.state === 'Failed') await this.run.finished;
    if (this.run.state === 'Terminated') throw new TrustError('WorkflowStopped', 'the workflow has ended');
    this.#round = undefined;
    this.#unread.clear();
    this.#inputs.set(port, value);
  }

  /** Undefined if nothing is produced. */
  async read(port: string, { signal }: Required<WaitOptions>): Promise<unknown> {
    if (this.run.workflow.execution === 'Continuous') return this.run.read(port, { signal });
    this.#round ??= this.#startRound();
    const outputs = await unlessAborted(this.#round, signal);
    this.#unread.delete(port);
    return Object.hasOwn(outputs, port) ? outputs[port] : undefined;
  }

  #startRound(): Promise<Record<string, unknown>> {
    const round = this.run.exchange(Object.fromEntries(this.#inputs));
    const settled = (outputs: object): void => {
      this.#underWay = undefined;
      this.#unread = new Set(Object.keys(outputs));
    };
    this.#inputs.clear();
    this.#underWay = round.then(settled, () => settled({}));
    return round;
  }
}
