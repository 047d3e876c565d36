import { makeRoom } from '../cache.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, TrustError } from '../errors.js';
import { isIdentifier } from '../generated/api.js';
import { withDefaults } from '../limits.js';
import type { Act, Commit, View } from './commit.js';
import type { Ledger } from './ledger.js';
import { type AreaInfo, Areas, type Quota, type WriteOptions } from './storage-areas.js';

const DEFAULT_QUOTA: Quota = { bytes: 64 * 1024 * 1024, areas: 1024 };
const MOST_REMEMBERED_OWNERS = 100_000;

/** The storage of a part of the service itself. Every change to it is an audited decision. */
export interface Reserve {
  read<T>(work: (areas: Areas) => Promise<T>): Promise<T>;
  /** All of the work's changes reach the disk, with the record, or none does. */
  decide<T>(act: Act, work: (areas: Areas, commit: Commit) => Promise<T>): Promise<T>;
}

/**
 * Named areas for each owner, encrypted under the keyring. The caller vouches for the owner.
 * Any method throws `AlteredStorage` rather than answer from what was changed behind its back.
 * A write resolves once it is on disk, and adds no audit record.
 */
export class SecureStorage {
  readonly #ledger: Ledger;
  readonly #quota: Quota;
  /** The latest committed generation that this process has seen of each owner, least recently used first. */
  readonly #seen = new Map<string, number>();

  /** @internal */
  constructor(ledger: Ledger, quota?: Partial<Quota>) {
    this.#ledger = ledger;
    this.#quota = withDefaults(DEFAULT_QUOTA, quota);
  }

  /** @throws TrustError `NotAuthorised` over a WriteOnce area, `CapacityExceeded` past the quota. */
  async put(
    owner: string,
    name: string,
    data: Uint8Array,
    { writeOnce, author }: WriteOptions = {},
  ): Promise<void> {
    checkName('the name', name);
    if (author !== undefined) checkName('the author', author);
    if (!(data instanceof Uint8Array)) throw new TrustError('InvalidArgument', 'the data must be bytes');
    const copy = Buffer.from(data);
    await this.#write(owner, (areas) => areas.put(name, copy, { writeOnce: Boolean(writeOnce), author }));
  }

  async get(owner: string, name: string): Promise<Uint8Array> {
    return this.#read(owner, (areas) => areas.get(name));
  }

  async info(owner: string, name: string): Promise<AreaInfo> {
    return this.#read(owner, async (areas) => areas.info(name));
  }

  async delete(owner: string, name: string): Promise<void> {
    await this.#write(owner, (areas) => areas.delete(name));
  }

  async list(owner: string): Promise<string[]> {
    return this.#read(owner, async (areas) => areas.list());
  }

  /** Storage that no `owner` of the other methods can name. @internal */
  reserve(purpose: string, quota: Quota): Reserve {
    const owner = reserveOwner(purpose);
    return {
      read: (work) => this.#transact(owner, quota, (run) => this.#ledger.read(run), work),
      decide: (act, work) => this.#transact(owner, quota, (run) => this.#ledger.decide(act, run), work),
    };
  }

  #read<T>(owner: string, work: (areas: Areas) => Promise<T>): Promise<T> {
    return this.#transact(ordinary(owner), this.#quota, (run) => this.#ledger.read(run), work);
  }

  #write(owner: string, work: (areas: Areas) => Promise<void>): Promise<void> {
    return this.#transact(ordinary(owner), this.#quota, (run) => writeUnrecorded(this.#ledger, run), work);
  }

  async #transact<V extends View, T>(
    owner: string,
    quota: Quota,
    inTransaction: <R>(run: (view: V) => Promise<R>) => Promise<R>,
    work: (areas: Areas, view: V) => Promise<T>,
  ): Promise<T> {
    const least = this.#seen.get(owner) ?? 0;
    const { result, generation } = await inTransaction(async (view) => {
      const areas = await Areas.open(view, owner, quota, least);
      return { result: await work(areas, view), generation: areas.generation };
    });
    this.#remember(owner, generation);
    return result;
  }

  #remember(owner: string, generation: number): void {
    const latest = Math.max(generation, this.#seen.get(owner) ?? 0);
    this.#seen.delete(owner);
    makeRoom(this.#seen, MOST_REMEMBERED_OWNERS);
    this.#seen.set(owner, latest);
  }
}

/** A reserve inside the caller's own commit, for when no authority is open. */
export function openReserve(commit: Commit, purpose: string, quota: Quota): Promise<Areas> {
  return Areas.open(commit, reserveOwner(purpose), quota, 0);
}

function reserveOwner(purpose: string): string {
  return `service ${purpose}`;
}

/** A refusal undoes this work alone, and leaves the rest of the shared commit. */
async function writeUnrecorded<T>(ledger: Ledger, work: (view: View) => Promise<T>): Promise<T> {
  const result = await ledger.write((commit) =>
    commit.queries.undoOnError(() => work(commit)).catch(asRefusal),
  );
  if (result instanceof TrustError) throw result;
  return result;
}

function ordinary(owner: string): string {
  checkName('the owner', owner);
  return `owner ${owner}`;
}

function checkName(what: string, name: string): void {
  // The database would store two different lone surrogates as the same text.
  if (!validate(isIdentifier, name, 'InvalidArgument', what).isWellFormed())
    throw new TrustError('InvalidArgument', `${what} is not well-formed Unicode`);
}
