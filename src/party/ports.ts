import { didYouMean } from '../encoding/spelling.js';
import { quote, TrustError } from '../errors.js';
import type { Inlet, Received } from './inlet.js';
import type { Outlet } from './outlet.js';
import type { Party } from './party.js';

export interface WaitOptions {
  /** Gives up the wait. No message is sent or lost by that. */
  readonly signal?: AbortSignal;
}

/** A party's own ports, by name. No party can reach another's: it has not got their keys. */
export class Ports {
  readonly #party: Party;

  constructor(party: Party) {
    this.#party = party;
  }

  inlet(name: string): Inlet {
    return find(this.#party.inputs, name, 'to read from');
  }

  outlet(name: string): Outlet {
    return find(this.#party.outputs, name, 'to write to');
  }

  /** The next message, or undefined once the port has ended or the party is to leave. */
  async receive(name: string, { signal }: WaitOptions = {}): Promise<Received | undefined> {
    const inlet = this.inlet(name);
    return (
      await this.#party.awaitInput(
        () =>
          this.#party.leaving
            ? { next: undefined }
            : (inlet.waiting || inlet.ended) && { next: inlet.take() },
        signal,
      )
    ).next;
  }

  /** The name of a port that has a message, or undefined once all have ended. */
  async select(names: readonly string[], { signal }: WaitOptions = {}): Promise<string | undefined> {
    const inlets = names.map((name) => this.inlet(name));
    const ready = (): { name: string | undefined } | false => {
      if (this.#party.leaving) return { name: undefined };
      const name = inlets.find((inlet) => inlet.waiting)?.port.Port;
      return (name !== undefined || inlets.every((inlet) => inlet.ended)) && { name };
    };
    return (await this.#party.awaitInput(ready, signal)).name;
  }
}

function find<T>(ports: ReadonlyMap<string, T>, name: string, use: string): T {
  const port = ports.get(name);
  if (port) return port;
  throw new TrustError(
    'UndeclaredChannel',
    `there is no port ${quote(name)} ${use}${didYouMean(name, ports.keys())}`,
  );
}
