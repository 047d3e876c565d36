import { quote, TrustError } from '../errors.js';
import { Turns } from '../waiting.js';
import { takeRound } from './inlet.js';
import type { Outlet } from './outlet.js';
import type { Party } from './party.js';
import { Ports, type WaitOptions } from './ports.js';
import { typeOfValue } from './values.js';

/** The party that writes a workflow's inputs and reads its outputs. */
export class Boundary {
  readonly ports: Ports;
  readonly #party: Party;
  readonly #rounds = new Turns();
  #ending: Promise<void> | undefined;

  constructor(party: Party) {
    this.ports = new Ports(party);
    this.#party = party;
    party.stopping.signal.addEventListener('abort', () => void this.end());
  }

  async write(port: string, value: unknown, { signal }: WaitOptions = {}): Promise<void> {
    this.#needs('Continuous');
    await this.#wired(port).send(value, signal);
  }

  async read(port: string, options?: WaitOptions): Promise<unknown> {
    this.#needs('Continuous');
    return (await this.ports.receive(port, options))?.value;
  }

  /** One round: every module runs once, and the outputs that were produced come back. */
  async exchange(inputs: Readonly<Record<string, unknown>>): Promise<Record<string, unknown>> {
    this.#needs('Exchange');
    if (this.#ending) throw new TrustError('WorkflowStopped', 'the inputs of the workflow have been closed');
    const { start, outputs, shared } = this.#party;
    const given = Object.entries(inputs).filter(([, value]) => value !== undefined);
    for (const [port, value] of given) {
      this.#wired(port);
      typeOfValue(port, start.Outputs.find(({ Port }) => Port === port)?.DataTypes ?? [], value);
    }
    return this.#rounds.take(async () => {
      // A value that is refused halfway must not leave its round open, to be mixed into the next.
      const sent = await Promise.allSettled(given.map(([port, value]) => this.#wired(port).send(value)));
      await Promise.all([...outputs.values()].map((outlet) => outlet.endRound()));
      const round = await shared.changes.until(() => takeRound([...this.#party.inputs.values()]));
      for (const outcome of sent) if (outcome.status === 'rejected') throw outcome.reason;
      return round === 'ended' ? {} : round;
    });
  }

  /** Closes the inputs. It resolves once every output has ended, or the run has failed. */
  end(): Promise<void> {
    const { shared, inputs } = this.#party;
    const close = async (): Promise<void> => {
      await this.#party.endOutputs();
      shared.link.control({ Type: 'closing' });
      await shared.changes.until(() => [...inputs.values()].every((inlet) => inlet.ended));
      this.#party.done();
    };
    // A failure reaches the caller through the run.
    this.#ending ??= this.#rounds.take(close).catch(() => {});
    return this.#ending;
  }

  #wired(port: string): Outlet {
    const outlet = this.ports.outlet(port);
    if (!outlet.wired)
      throw new TrustError('UndeclaredChannel', `no channel leads from the input ${quote(port)}`);
    return outlet;
  }

  #needs(execution: Party['start']['Execution']): void {
    if (this.#party.start.Execution === execution) return;
    const advice =
      execution === 'Exchange' ? 'is Continuous: use write and read' : 'runs in rounds: use exchange';
    throw new TrustError('InvalidArgument', `the workflow ${advice}`);
  }
}
