import type { Duplex } from 'node:stream';
import { TrustError } from '../errors.js';
import { linkOver, Party, reportFailure } from './party.js';
import { Ports, type WaitOptions } from './ports.js';

/** A party that has joined one port of another Controller's run, with keys of its own. */
export class Guest {
  /** Resolves once that Controller has taken its last word, and so has all that it wrote. */
  readonly finished: Promise<void>;
  readonly #party: Party;
  readonly #ports: Ports;
  readonly #port: string;

  private constructor(party: Party, port: string) {
    const { link, changes } = party.shared;
    this.#party = party;
    this.#ports = new Ports(party);
    this.#port = port;
    this.finished = Promise.all([this.#listen(), this.#leaveInTime()]).then(() => {});
    this.finished.catch((error) => {
      changes.fail(error);
      reportFailure(link, error);
    });
  }

  static async join(stream: Duplex, port: string): Promise<Guest> {
    return new Guest(await Party.join(linkOver(stream)), port);
  }

  async read(options?: WaitOptions): Promise<unknown> {
    const received = await this.#ports.receive(this.#port, options);
    // That may have been the last.
    this.#party.shared.changes.notify();
    return received?.value;
  }

  write(value: unknown, { signal }: WaitOptions = {}): Promise<void> {
    return this.#ports.outlet(this.#port).send(value, signal);
  }

  leave(): Promise<void> {
    this.#party.leaving = true;
    this.#party.shared.changes.notify();
    return this.finished;
  }

  async #listen(): Promise<void> {
    await this.#party.listen();
    if (!this.#party.isDone)
      throw new TrustError('WorkflowStopped', 'the other Controller has closed the port');
  }

  /** A reader stays until it has read its stream, and a writer until it is told to stop. */
  async #leaveInTime(): Promise<void> {
    const party = this.#party;
    const { changes } = party.shared;
    const inlet = party.inputs.get(this.#port);
    await changes.until(
      () => party.leaving || (inlet ? inlet.ended && !inlet.waiting : party.stopping.signal.aborted),
    );
    await party.endOutputs();
    party.done();
  }
}
