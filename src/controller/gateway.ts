import type { WaitOptions } from '../party/ports.js';
import { unlessAborted } from '../waiting.js';
import type { Run } from './run.js';

/**
 * A run as a plain client has it: port by port. In rounds, inputs are kept until the first read runs the
 * workflow once; later reads share that run, and the next write opens a new round.
 */
export class Gateway {
  readonly run: Run;
  #inputs = new Map<string, unknown>();
  #round: Promise<Record<string, unknown>> | undefined;

  constructor(run: Run) {
    this.run = run;
  }

  async write(port: string, value: unknown, options: WaitOptions): Promise<void> {
    if (this.run.workflow.execution === 'Continuous') return this.run.write(port, value, options);
    if (this.#round) [this.#inputs, this.#round] = [new Map(), undefined];
    this.#inputs.set(port, value);
  }

  /** Undefined if nothing is produced. */
  async read(port: string, { signal }: Required<WaitOptions>): Promise<unknown> {
    if (this.run.workflow.execution === 'Continuous') return this.run.read(port, { signal });
    this.#round ??= this.run.exchange(Object.fromEntries(this.#inputs));
    const outputs = await unlessAborted(this.#round, signal);
    return Object.hasOwn(outputs, port) ? outputs[port] : undefined;
  }
}
