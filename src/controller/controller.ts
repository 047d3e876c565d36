import { type Duplex, duplexPair } from 'node:stream';
import { Party } from '../aim/party.js';
import type { Authority } from '../authority/authority.js';
import { randomUUID } from '../crypto/random.js';
import { chooseSuite, type Suite } from '../envelope/stream.js';
import { TrustError } from '../errors.js';
import { type Limits, withDefaultLimits } from '../limits.js';
import type { Workflow } from '../metadata/workflow.js';
import { createEvidence } from '../objects/credential.js';
import { type Connection, launch } from '../sandbox/launch.js';
import { chooseLevel } from '../sandbox/level.js';
import { type MeasuredCode, measure } from '../sandbox/measure.js';
import { Member, type RunContext } from './member.js';
import { planRun, type Seat } from './plan.js';
import { Run } from './run.js';
import { Supervisor } from './supervisor.js';

export interface ControllerOptions {
  readonly authority: Authority;
  /** By default ECDSA P-256, SHA-256 and AES-256-GCM, in the prose edition. */
  readonly suite?: Partial<Suite>;
  readonly limits?: Partial<Limits>;
  /** How many workflows may run at once: 64 by default. */
  readonly maxRuns?: number;
  /** Change each port's key after this many messages, if that is sooner than 2^24. */
  readonly epochMessages?: number;
  /** Pass on what modules print to this process's standard error. It may be plaintext, so never into a log. */
  readonly showModuleOutput?: boolean;
  /** Stands in the pipe to each party (the boundary's name is empty), in order to watch or disturb it. */
  readonly wiretap?: (module: string, pipe: Duplex) => Duplex;
}

/** Runs workflows, each module in its own process, with every message hashed, signed and encrypted. */
export class Controller {
  readonly #options: ControllerOptions;
  readonly #suite: Suite;
  readonly #limits: Limits;
  readonly #runs = new Set<Promise<Run>>();
  #closed = false;

  /** @throws TrustError if the suite is unsupported, or its edition cannot state it. */
  constructor(options: ControllerOptions) {
    for (const name of ['maxRuns', 'epochMessages'] as const) {
      const count = options[name] ?? 1;
      if (!Number.isSafeInteger(count) || count < 1)
        throw new TypeError(`${name} must be a positive integer`);
    }
    this.#options = options;
    this.#suite = chooseSuite(options.suite);
    this.#limits = withDefaultLimits(options.limits);
  }

  /** Resolves once every module has been measured, started and enrolled, and is Running. */
  async start(workflow: Workflow): Promise<Run> {
    const { maxRuns = 64 } = this.#options;
    if (this.#closed) throw new TrustError('Unavailable', 'the Controller is closed');
    if (this.#runs.size >= maxRuns)
      throw new TrustError(
        'CapacityExceeded',
        `the limit of ${maxRuns} running workflows is reached; stop one first`,
      );
    const starting = this.#start(workflow);
    const forget = (): boolean => this.#runs.delete(starting);
    this.#runs.add(starting);
    // Ahead of the caller, who may start another run as soon as this one has finished.
    starting.then((run) => run.finished.then(forget, forget), forget);
    return starting;
  }

  /** Stops every run, and drops the outputs that nobody has read. The authority stays open. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([...this.#runs].map(async (run) => (await run).stop({ discardOutputs: true })));
  }

  async #start(workflow: Workflow): Promise<Run> {
    const { authority, epochMessages } = this.#options;
    const context: RunContext = {
      id: randomUUID(),
      specification: workflow.name,
      authority,
      suite: this.#suite,
      limits: this.#limits,
    };
    const seats = planRun(workflow, context.id);
    const measured = await Promise.all(
      seats.map(async (seat) => ({ seat, code: seat.module && (await measure(seat.module)) })),
    );

    const [near, far] = duplexPair();
    const boundary = new Party(far);
    const members = await this.#connect(context, measured, inProcess(near, far));
    const supervisor = new Supervisor(context, members);
    supervisor.finished.catch((error) => boundary.changes.fail(error));
    const joined = boundary.join();
    joined
      .then(() => boundary.listen())
      .catch((error) => supervisor.fail(error, [...members.keys()][0], 'VerifyMessage'));
    await supervisor.start(epochMessages);
    await joined.catch(() => supervisor.finished);
    return new Run(context.id, workflow, seats, supervisor, boundary);
  }

  /** Launches every module, or leaves none running. */
  async #connect(
    context: RunContext,
    measured: readonly { seat: Seat; code: MeasuredCode | undefined }[],
    boundary: Connection,
  ): Promise<Map<Member, Connection>> {
    const { showModuleOutput = false, wiretap } = this.#options;
    const connections: Connection[] = [];
    try {
      return new Map(
        measured.map(({ seat, code }) => {
          const connection = code
            ? launch(code, {
                level: chooseLevel(),
                network: false,
                allowance: {},
                showOutput: showModuleOutput,
                hidden: [],
              })
            : boundary;
          connections.push(connection);
          const stream = wiretap?.(seat.name, connection.stream) ?? connection.stream;
          const evidence = code ? [createEvidence('AIF-EVID-CODE-HASH', code.fingerprint)] : [];
          return [new Member(context, seat, stream, evidence), connection];
        }),
      );
    } catch (error) {
      await Promise.all(connections.map((connection) => connection.kill()));
      throw error;
    }
  }
}

function inProcess(near: Duplex, far: Duplex): Connection {
  return {
    stream: near,
    async kill() {
      near.destroy();
      far.destroy();
      return new TrustError('ModuleFailed', 'ended');
    },
  };
}
