import { makeRoom } from '../cache.js';
import type { Packet } from './packet.js';
import type { Session } from './session.js';
import type { Route } from './transport.js';

const KEPT_FAREWELLS = 1024;
/** A farewell can be longer than what it answers, so it is not repeated without end. */
const MOST_REPEATS = 16;

/** Sessions by link ID. Of one that this side has ended, the last packet is kept in case it was lost. */
export class SessionTable {
  readonly #live = new Map<string, Session>();
  readonly #farewells = new Map<string, { readonly packet: Uint8Array; repeats: number }>();

  get(id: string): Session | undefined {
    return this.#live.get(id);
  }

  add(id: string, session: Session): void {
    this.#live.set(id, session);
    session.ended.addEventListener('abort', () => {
      this.#live.delete(id);
      if (!session.farewell) return;
      makeRoom(this.#farewells, KEPT_FAREWELLS);
      this.#farewells.set(id, { packet: session.farewell, repeats: 0 });
    });
  }

  /** Returns whether the link is known. */
  deliver({ id, body }: Packet, back: Route): boolean {
    const [session, farewell] = [this.#live.get(id), this.#farewells.get(id)];
    if (session) session.receive(body, back);
    else if (farewell && farewell.repeats++ < MOST_REPEATS) back.send(farewell.packet);
    else return false;
    return true;
  }

  probeAll(): void {
    for (const session of this.#live.values()) session.probe();
  }
}
