import { TrustError } from '../errors.js';
import type { TunnelControl } from '../generated/types.js';
import { Guest } from '../party/guest.js';
import type { Party } from '../party/party.js';
import type { WaitOptions } from '../party/ports.js';
import type { ExternalPort, Side } from '../party/terms.js';
import { Tunnel } from '../party/tunnel.js';
import { abortable } from '../waiting.js';
import type { Calls } from './calls.js';

interface Joined {
  readonly side: Side;
  readonly guest: Promise<Guest>;
  /** Its failure, which the module has not been told yet. */
  failure?: unknown;
}

/** The ports of other Controllers' runs that a module has joined. One that fails tells the next call, and is forgotten. */
export class ExternalPorts {
  readonly #party: Party;
  readonly #calls: Calls;
  readonly #joined = new Map<string, Joined>();
  readonly #tunnels = new Map<string, Tunnel>();
  /** The closes under way, for which the module may have stopped waiting. */
  readonly #leaving = new Set<Promise<void>>();
  #opened = 0;

  constructor(party: Party, calls: Calls) {
    this.#party = party;
    this.#calls = calls;
  }

  hear(message: TunnelControl, payload: Uint8Array): void {
    this.#tunnels.get(message.Id)?.hear(message, payload);
  }

  read(output: ExternalPort, options?: WaitOptions): Promise<unknown> {
    return this.#use(output, 'output', options, (guest) => guest.read(options));
  }

  write(input: ExternalPort, value: unknown, options?: WaitOptions): Promise<void> {
    return this.#use(input, 'input', options, (guest) => guest.write(value, options));
  }

  async close(port: ExternalPort, options?: WaitOptions): Promise<void> {
    const keys = [keyOf(port, 'input'), keyOf(port, 'output')];
    await abortable(options, () => Promise.all(keys.map((key) => this.#leave(key))));
  }

  /** It throws if anything that was written may not have arrived. */
  async closeAll(): Promise<void> {
    await Promise.all([...this.#leaving, ...[...this.#joined.keys()].map((key) => this.#leave(key))]);
  }

  async #use<T>(
    port: ExternalPort,
    side: Side,
    options: WaitOptions | undefined,
    work: (guest: Guest) => Promise<T>,
  ): Promise<T> {
    options?.signal?.throwIfAborted();
    const key = keyOf(port, side);
    const joined = this.#joined.get(key) ?? this.#join(port, side);
    this.#joined.set(key, joined);
    try {
      const guest = await abortable(options, () => joined.guest);
      if (joined.failure) throw joined.failure;
      return await work(guest);
    } catch (error) {
      if (error === joined.failure && this.#joined.get(key) === joined) this.#joined.delete(key);
      throw error;
    }
  }

  #join({ run, module, port }: ExternalPort, side: Side): Joined {
    const { link, messageBytes } = this.#party.shared;
    const id = String(++this.#opened);
    const tunnel = new Tunnel(link, id, messageBytes);
    this.#tunnels.set(id, tunnel);
    const guest = this.#calls
      .call('openExternal', [id, run, module, port, side])
      .then(() => Guest.join(tunnel, port));
    const joined: Joined = { side, guest };
    const ended = (failure?: unknown): void => {
      joined.failure = failure;
      this.#tunnels.delete(id);
      tunnel.destroy();
    };
    guest.then(({ finished }) => void finished.then(() => ended(), ended), ended);
    return joined;
  }

  async #leave(key: string): Promise<void> {
    const joined = this.#joined.get(key);
    if (!joined) return;
    this.#joined.delete(key);
    // A reader loses nothing that it still wanted.
    const leaving = joined.guest
      .then((guest) => guest.leave())
      .catch((error) => {
        if (joined.side === 'input') throw error;
      });
    this.#leaving.add(leaving);
    await leaving.finally(() => this.#leaving.delete(leaving));
  }
}

function keyOf(port: ExternalPort, side: Side): string {
  if (typeof port !== 'object' || port === null)
    throw new TrustError('InvalidArgument', 'an external port is { run, module, port }');
  return JSON.stringify([port.run, port.module, port.port, side]);
}
