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
  readonly #inputs = new Map<string, unknown>();
  #underWay: Promise<void> | undefined;
  #round: Promise<Record<string, unknown>> | undefined;

  constructor(run: Run) {
    this.run = run;
    run.finished.catch(() => {}).then(() => this.#inputs.clear());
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
    this.#inputs.set(port, value);
  }

  /** Undefined if nothing is produced. */
  async read(port: string, { signal }: Required<WaitOptions>): Promise<unknown> {
    if (this.run.workflow.execution === 'Continuous') return this.run.read(port, { signal });
    this.#round ??= this.#startRound();
    const outputs = await unlessAborted(this.#round, signal);
    return Object.hasOwn(outputs, port) ? outputs[port] : undefined;
  }

  #startRound(): Promise<Record<string, unknown>> {
    const round = this.run.exchange(Object.fromEntries(this.#inputs));
    const settled = (): void => {
      this.#underWay = undefined;
    };
    this.#inputs.clear();
    this.#underWay = round.then(settled, settled);
    return round;
  }
}
