import { type ChildProcess, spawn } from 'node:child_process';
import { type Duplex, PassThrough } from 'node:stream';
import { onDisk } from '../encoding/files.js';
import { quote, TrustError } from '../errors.js';
import { underBubblewrap } from './bubblewrap.js';
import { type Confinement, FILTER_DESCRIPTOR, INFO_DESCRIPTOR } from './confinement.js';
import { pinned } from './cpus.js';
import { onlyThese } from './descriptors.js';
import { chooseLevel, type SandboxLevel } from './level.js';
import type { MeasuredCode } from './measure.js';
import { checkMemoryCanBeWatched, watchMemory } from './memory.js';
import { watchNetwork } from './network-watch.js';
import { show } from './output.js';
import { contains, realPath } from './paths.js';
import { unconfined, underPermissions } from './permissions.js';
import { guarded, HAS_GROUPS, killGroup } from './process-group.js';
import type { Allowance } from './resources.js';

const LINK_DESCRIPTOR = 3;
/** A process that has hung up is most likely exiting, and gets this long to show its own status. */
const EXIT_GRACE_MS = 1000;

/** The far end of a party's link. */
export interface Connection {
  readonly stream: Duplex;
  /** Where the network is closed: whether the party has tried it. It is settled before `kill` is. */
  readonly triedNetwork?: Promise<boolean>;
  /** Ends the party if it has not ended, and tells how: `ResourceExceeded` or `ModuleFailed`. Never rejects. */
  kill(): Promise<TrustError>;
}

export interface LaunchOptions {
  readonly level: SandboxLevel;
  /** Only bubblewrap can withhold it. */
  readonly network: boolean;
  readonly allowance: Allowance;
  /** Whether what the module prints, which may be plaintext, goes to standard error. */
  readonly showOutput: boolean;
  /** Paths that the module must not see, such as the data folder. Its own folder may lie inside one. */
  readonly hidden: readonly string[];
}

/** Starts a module in its sandbox. Throws `SandboxUnavailable`, and starts nothing, if it cannot be confined. */
export function launch(code: MeasuredCode, options: LaunchOptions): Connection {
  const { memoryBytes, cpus } = options.allowance;
  const { command, filter, ownNetwork = false } = onDisk(() => confine(code, options));
  if (memoryBytes !== undefined) checkMemoryCanBeWatched();
  const [program = '', ...args] = guarded(pinned(command, cpus));
  const output = options.showOutput ? 'pipe' : 'ignore';
  const child = spawn(program, args, {
    cwd: code.folder,
    env: {},
    // After the standard three: the link, the guard's pipe, the filter and bubblewrap's word on the sandbox.
    stdio: onlyThese([
      'ignore',
      output,
      output,
      'pipe',
      'pipe',
      filter ? 'pipe' : 'ignore',
      ownNetwork ? 'pipe' : 'ignore',
    ]),
    // A new session and group: no terminal to type into, and out of reach of its Ctrl-C.
    detached: HAS_GROUPS,
  });
  // If the filter does not arrive, bubblewrap starts nothing.
  if (filter)
    pipeOf(child, FILTER_DESCRIPTOR)
      .on('error', () => {})
      .end(filter);
  return connect(child, memoryBytes, ownNetwork);
}

function confine(code: MeasuredCode, { level, network, allowance, hidden }: LaunchOptions): Confinement {
  if (level === 'insecure-none') return unconfined(code);
  const confinement =
    chooseLevel(level) === 'bubblewrap'
      ? underBubblewrap(code, network, allowance.storageBytes)
      : underPermissions(code, network);
  const visible = confinement.visible.map(realPath);
  for (const path of hidden.map(realPath)) {
    const around = visible.find((folder) => contains(folder, path));
    if (around) {
      throw new TrustError(
        'SandboxUnavailable',
        `${quote(path)} must be hidden from modules, but lies in ${quote(around)}, which this one can read`,
      );
    }
  }
  return confinement;
}

function connect(child: ChildProcess, memoryBytes: number | undefined, ownNetwork: boolean): Connection {
  const stream = pipeOf(child, LINK_DESCRIPTOR);
  let excess: TrustError | undefined;
  // Once the process has been reaped, its number may be another's.
  const end = () => child.exitCode === null && child.signalCode === null && killGroup(child);
  const stopWatching =
    child.pid && memoryBytes !== undefined
      ? watchMemory(child.pid, memoryBytes, (why) => {
          excess ??= why;
          end();
        })
      : undefined;
  const exit = exitOf(child).finally(stopWatching);
  const triedNetwork = ownNetwork ? watchNetwork(pipeOf(child, INFO_DESCRIPTOR), exit) : undefined;
  const ended = Promise.all([exit, triedNetwork, show(child.stdout), show(child.stderr)]);
  return {
    stream,
    triedNetwork,
    async kill() {
      const grace = stream.readableEnded || stream.errored ? setTimeout(end, EXIT_GRACE_MS) : void end();
      const [how] = await ended;
      clearTimeout(grace);
      return excess ?? new TrustError('ModuleFailed', `its process ${how}`);
    },
  };
}

function exitOf(child: ChildProcess): Promise<string> {
  return new Promise((resolve) => {
    child.on('error', (error: NodeJS.ErrnoException) => resolve(`could not be started (${error.code})`));
    child.once('exit', (status, signal) => {
      killGroup(child);
      resolve(signal ? `was ended by ${signal}` : `exited with status ${status}`);
    });
  });
}

/** A process that could not be started may have no pipes. */
function pipeOf(child: ChildProcess, descriptor: number): Duplex {
  return (child.stdio?.[descriptor] as Duplex | undefined) ?? new PassThrough().destroy();
}
