import { knownReason, TrustError } from '../errors.js';
import type { CallMethod, ResultControl } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { Party } from '../party/party.js';
import type { WaitOptions } from '../party/ports.js';
import { Turns, unlessAborted } from '../waiting.js';

const LONGEST_ARGUMENT = 1024;

interface Result {
  readonly value: unknown;
  readonly bytes: Uint8Array;
}

interface CallOptions extends WaitOptions {
  readonly bytes?: Uint8Array;
}

/** A module's calls to the Controller, one at a time. */
export class Calls {
  readonly #party: Party;
  readonly #turns = new Turns();
  #id = 0;
  #answer: [ResultControl, Uint8Array] | undefined;

  constructor(party: Party) {
    this.#party = party;
  }

  /** The signal withdraws a call that is still in line. One that has been sent takes its course, and keeps its turn. */
  async call(
    method: CallMethod,
    args: readonly string[],
    { bytes, signal }: CallOptions = {},
  ): Promise<Result> {
    const { link, changes, messageBytes } = this.#party.shared;
    // The Controller would take a malformed call for a broken module, and end it.
    if (
      args.some(
        (text) => typeof text !== 'string' || text.length > LONGEST_ARGUMENT || !text.isWellFormed(),
      ) ||
      (bytes !== undefined && !(bytes instanceof Uint8Array))
    ) {
      throw new TrustError(
        'InvalidArgument',
        `names are text of at most ${LONGEST_ARGUMENT} characters, and data is a Uint8Array`,
      );
    }
    checkSize('the data', bytes?.length ?? 0, messageBytes);
    signal?.throwIfAborted();
    const answer = this.#turns.take(async () => {
      const id = ++this.#id;
      link.control({ Type: 'call', Id: id, Method: method, Arguments: [...args] }, bytes);
      const [{ Value, Reason, Message = '' }, payload] = await changes.until(
        () => this.#answer?.[0].Id === id && this.#answer,
      );
      this.#answer = undefined;
      if (Reason === undefined) return { value: Value, bytes: payload };
      throw new TrustError(knownReason(Reason) ?? 'InternalError', Message);
    }, signal);
    return signal ? unlessAborted(answer, signal) : answer;
  }

  answered(result: ResultControl, payload: Uint8Array): void {
    this.#answer = [result, payload];
  }
}
