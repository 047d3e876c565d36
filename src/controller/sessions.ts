import type { Duplex } from 'node:stream';
import { randomUUID } from '../crypto/random.js';
import { type Clock, HOUR, MINUTE } from '../encoding/time.js';
import { asRefusal, quote, type Reason, TrustError } from '../errors.js';
import type { RunList, WorkflowList } from '../generated/types.js';
import type { Workflow } from '../metadata/workflow.js';
import type { Store } from '../store/store.js';
import { pause } from '../waiting.js';
import type { Controller, StartOptions } from './controller.js';
import { Gateway } from './gateway.js';
import { Offer } from './offer.js';
import type { Run } from './run.js';
import { WorkflowFault } from './workflow-fault.js';

const MOST_SESSIONS_EACH = 256;
const MOST_IN_A_SESSION = 64;
const MOST_REPORTED = 256;
const LONGEST_WAIT_OF_A_LINK = MINUTE;
/** The refusals of a start that the caller can act on: by stopping a run, another package, or not hanging up. */
const FOR_THE_CALLER: readonly Reason[] = ['CapacityExceeded', 'UntrustedPublisher', 'WorkflowStopped'];

/** The connection of a client that plays the boundary itself. */
interface Link {
  readonly stream: Duplex;
  readonly openedAt: number;
  /** It waits for its run. */
  free: boolean;
}

/** A Service Controller Instance of MPAI as a Service: one tenant's group of runs. */
interface Session {
  readonly tenant: string;
  readonly runs: Map<string, Gateway>;
  readonly links: Map<string, Link>;
  usedAt: number;
  /** Requests under way. */
  busy: number;
}

/** Who asks, and for which session. Another tenant's session is as unknown as one that does not exist. */
export interface Ticket {
  readonly tenant: string;
  readonly session: string;
}

export interface SessionOptions {
  readonly workflows: readonly Workflow[];
  readonly store: Store;
  readonly clock: Clock;
  /** A session that has not been used for this long is deleted: an hour by default. */
  readonly idleMs?: number;
  /** How many workflows one tenant may run at once: by default half of the Controller's, rounded up. */
  readonly maxTenantRuns?: number;
}

export class Sessions {
  readonly #controller: Controller;
  readonly #options: SessionOptions;
  readonly #offer: Offer;
  readonly #sessions = new Map<string, Session>();
  readonly #share: number;
  /** One entry for each run, from before its start until its processes have gone, even if its session has. */
  readonly #places = new Set<{ readonly tenant: string; readonly start: AbortController }>();
  #stopping = false;

  constructor(controller: Controller, options: SessionOptions) {
    this.#controller = controller;
    this.#options = options;
    this.#share = options.maxTenantRuns ?? Math.ceil(controller.maxRuns / 2);
    if (!Number.isSafeInteger(this.#share) || this.#share < 1)
      throw new TypeError('maxTenantRuns must be a positive integer');
    this.#offer = new Offer(options.workflows, options.store);
  }

  discover(): Promise<WorkflowList> {
    return this.#offer.list();
  }

  /** The runs of all tenants, for the operator. One that has failed stays until its client lets go of it. */
  report(): RunList {
    const isOver = ({ state }: Run): number => Number(state === 'Failed' || state === 'Terminated');
    const runs = [...this.#sessions.values()]
      .flatMap((session) => [...session.runs.values()].map(({ run }) => run))
      .sort((a, b) => isOver(a) - isOver(b) || b.changedAt - a.changedAt);
    return { runs: runs.slice(0, MOST_REPORTED).map((run) => run.report()) };
  }

  create(tenant: string): string {
    this.checkOpen();
    checkRoom(this.#sessionsOf(tenant).length, MOST_SESSIONS_EACH, 'Controller instances');
    const id = randomUUID();
    this.#sessions.set(id, {
      tenant,
      runs: new Map(),
      links: new Map(),
      usedAt: this.#options.clock(),
      busy: 0,
    });
    return id;
  }

  /** Stops its runs. An unknown session is no error. */
  async delete({ tenant, session: id }: Ticket): Promise<void> {
    const session = this.#sessions.get(id);
    if (session?.tenant !== tenant) return;
    this.#sessions.delete(id);
    await Promise.allSettled([...session.runs.values()].map(({ run }) => run.stop({ discardOutputs: true })));
    for (const { stream } of session.links.values()) stream.destroy();
  }

  /** Closes the links and deletes the sessions that their clients have abandoned, or with `all`, every one. */
  async reclaim({ all = false } = {}): Promise<void> {
    const { clock, idleMs = HOUR } = this.#options;
    for (const { stream, free, openedAt } of linksOf([...this.#sessions.values()]))
      if (free && clock() - openedAt > LONGEST_WAIT_OF_A_LINK) stream.destroy();
    const inUse = ({ busy, links, usedAt }: Session): boolean =>
      busy > 0 || [...links.values()].some(({ free }) => !free) || clock() - usedAt <= idleMs;
    const abandoned = [...this.#sessions].filter(([, session]) => all || !inUse(session));
    await Promise.all(abandoned.map(([session, { tenant }]) => this.delete({ tenant, session })));
  }

  /** The runs of all tenants that have not ended. */
  running(): Run[] {
    return this.#gateways()
      .map(({ run }) => run)
      .filter(({ state }) => state !== 'Failed' && state !== 'Terminated');
  }

  /** Refuses new work once `drain` has begun. */
  checkOpen(): void {
    if (this.#stopping) throw new TrustError('Unavailable', 'the service is stopping, and takes no new work');
  }

  /** Gives up the starts under way, winds every run down, and waits up to `readingMs` for the outputs to be read. */
  async drain({ graceMs, readingMs }: Record<'graceMs' | 'readingMs', number>): Promise<void> {
    this.#stopping = true;
    for (const { start } of this.#places) start.abort();
    for (const gateway of this.#gateways()) gateway.windDown(graceMs);
    const patience = AbortSignal.timeout(readingMs);
    while (!patience.aborted && this.#gateways().some(({ owesOutput }) => owesOutput))
      await pause(50, patience);
  }

  /** Checks that a link can be opened, and returns the function that takes its connection. */
  expectLink(ticket: Ticket, name: string): (stream: Duplex) => void {
    const check = (): Session => {
      this.checkOpen();
      const session = this.#find(ticket);
      if (session.links.has(name))
        throw new TrustError('IdentifierTaken', `there is a link ${quote(name)} already`);
      // Each of the others belongs to a run.
      const waiting = linksOf(this.#sessionsOf(ticket.tenant)).filter(({ free }) => free);
      checkRoom(waiting.length, this.#share, 'waiting links for one tenant');
      return session;
    };
    check();
    return (stream) => {
      const session = check();
      session.links.set(name, { stream, openedAt: this.#options.clock(), free: true });
      stream.once('close', () => {
        session.links.delete(name);
        // Its client may yet ask why the run has ended.
        session.usedAt = this.#options.clock();
      });
    };
  }

  /** The signal gives up a start that nobody would hear of, and so nobody could stop. */
  start(ticket: Ticket, name: string, linkName: string | undefined, signal: AbortSignal): Promise<Gateway> {
    return this.#using(ticket, async ({ runs, links }) => {
      checkRoom(runs.size, MOST_IN_A_SESSION, 'workflows in one Controller instance');
      const workflow = await this.#offer.find(name);
      const link = linkName === undefined ? undefined : links.get(linkName);
      if (linkName !== undefined && !link?.free)
        throw new TrustError('NotFound', `no link ${quote(linkName)} is waiting`);
      if (link) link.free = false;
      const run = await this.#startWithinShare(workflow, {
        tenant: ticket.tenant,
        boundary: link && { stream: link.stream, protocol: 'WebSocket' },
        signal,
      }).catch((error) => {
        link?.stream.destroy();
        this.checkOpen();
        throw signal.aborted ? new TrustError('WorkflowStopped', 'the caller hung up') : blamed(error);
      });
      // The session may have been deleted while the run was starting.
      if (!this.#sessions.has(ticket.session)) await run.stop({ discardOutputs: true });
      const gateway = new Gateway(run, { sealed: link !== undefined });
      this.#find(ticket).runs.set(run.id, gateway);
      return gateway;
    });
  }

  /** The session counts as in use for as long as the work takes. */
  onRun<T>(ticket: Ticket, runId: string, work: (gateway: Gateway) => Promise<T>): Promise<T> {
    return this.#using(ticket, ({ runs }) => {
      const gateway = runs.get(runId);
      if (!gateway)
        throw new TrustError('NotFound', `the Controller instance has no workflow ${quote(runId)}`);
      return work(gateway);
    });
  }

  /** The run is then gone, whether or not it stops cleanly. */
  forget(ticket: Ticket, runId: string): void {
    this.#find(ticket).runs.delete(runId);
  }

  async #startWithinShare(
    workflow: Workflow | string,
    options: StartOptions & { readonly tenant: string; readonly signal: AbortSignal },
  ): Promise<Run> {
    this.checkOpen();
    const place = { tenant: options.tenant, start: new AbortController() };
    const taken = [...this.#places].filter(({ tenant }) => tenant === place.tenant);
    checkRoom(taken.length, this.#share, 'running workflows for one tenant');
    this.#places.add(place);
    const leave = (): boolean => this.#places.delete(place);
    const signal = AbortSignal.any([options.signal, place.start.signal]);
    const starting = this.#controller.start(workflow, { ...options, signal });
    starting.then((run) => run.finished.then(leave, leave), leave);
    return starting;
  }

  async #using<T>(ticket: Ticket, work: (session: Session) => Promise<T>): Promise<T> {
    const session = this.#find(ticket);
    session.busy++;
    try {
      return await work(session);
    } finally {
      session.busy--;
      session.usedAt = this.#options.clock();
    }
  }

  #gateways(): Gateway[] {
    return [...this.#sessions.values()].flatMap(({ runs }) => [...runs.values()]);
  }

  #sessionsOf(tenant: string): Session[] {
    return [...this.#sessions.values()].filter((session) => session.tenant === tenant);
  }

  #find({ tenant, session: id }: Ticket): Session {
    const session = this.#sessions.get(id);
    if (session?.tenant === tenant) return session;
    this.checkOpen();
    throw new TrustError('NotFound', `there is no Controller instance ${quote(id)}`);
  }
}

function linksOf(sessions: readonly Session[]): Link[] {
  return sessions.flatMap(({ links }) => [...links.values()]);
}

function blamed(error: unknown): TrustError {
  const refusal = asRefusal(error);
  const { code, message } = refusal;
  return FOR_THE_CALLER.includes(code) ? refusal : new WorkflowFault(code, message, { cause: refusal });
}

function checkRoom(count: number, limit: number, what: string): void {
  if (count >= limit)
    throw new TrustError('CapacityExceeded', `the limit of ${limit} ${what} is reached; remove one first`);
}
