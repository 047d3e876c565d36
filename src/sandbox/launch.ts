import { type ChildProcess, spawn } from 'node:child_process';
import { type Duplex, PassThrough, type Readable } from 'node:stream';
import { onDisk } from '../encoding/files.js';
import { quote, TrustError } from '../errors.js';
import { underBubblewrap } from './bubblewrap.js';
import { type Confinement, FILTER_DESCRIPTOR, INFO_DESCRIPTOR } from './confinement.js';
import { pinned } from './cpus.js';
import { type Descriptor, onlyThese } from './descriptors.js';
import { chooseLevel, type SandboxLevel } from './level.js';
import type { Code } from './measure.js';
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

interface LaunchOptions {
  readonly level: SandboxLevel;
  /** Only bubblewrap can withhold it. */
  readonly network: boolean;
  readonly allowance: Allowance;
  /** Whether what the module prints, which may be plaintext, goes to standard error. */
  readonly showOutput: boolean;
  /** Paths that the module must not see, such as the data folder. Its own folder may lie inside one. */
  readonly hidden: readonly string[];
}

export interface StartOptions extends Pick<LaunchOptions, 'allowance' | 'hidden'> {
  readonly cwd: string;
  /** Takes what it prints. Without this, that is discarded. */
  readonly print: ((output: Readable) => Promise<void>) | undefined;
  /** All of its standard input. */
  readonly input?: string;
  /** Its descriptors 7 and 8. */
  readonly more?: readonly Descriptor[];
}

export interface Launched extends Connection {
  /** Our end of a descriptor that was asked for as a pipe. */
  pipe(descriptor: number): Duplex;
  /** `isLeaving` gives it a moment to exit by itself, where we cannot see that it has hung up. */
  kill(isLeaving?: boolean): Promise<TrustError>;
}

/** Starts a module in its sandbox. Throws `SandboxUnavailable`, and starts nothing, if it cannot be confined. */
export function launch(code: Code, options: LaunchOptions, more?: StartOptions['more']): Launched {
  const print = options.showOutput ? show : undefined;
  return start(
    onDisk(() => confine(code, options)),
    { ...options, cwd: code.folder, print, more },
  );
}

/** Starts a command that dies with this process. Its link is descriptor 3. */
export function start(confinement: Confinement, options: StartOptions): Launched {
  const { command, filter, ownNetwork = false } = confinement;
  const { allowance, hidden, cwd, print, input, more = [] } = options;
  onDisk(() => checkHidden(confinement, hidden));
  if (allowance.memoryBytes !== undefined) checkMemoryCanBeWatched();
  const [program = '', ...args] = guarded(pinned(command, allowance.cpus));
  const pipeIf = (isWanted: unknown): Descriptor => (isWanted ? 'pipe' : 'ignore');
  const child = spawn(program, args, {
    cwd,
    env: {},
    // After the standard three: the link, the guard's pipe, the filter and bubblewrap's word on the sandbox.
    stdio: onlyThese([...[input, print, print, true, true, filter, ownNetwork].map(pipeIf), ...more]),
    // A new session and group: no terminal to type into, and out of reach of its Ctrl-C.
    detached: HAS_GROUPS,
  });
  const feed = (descriptor: number, content: string | Uint8Array): Duplex =>
    pipeOf(child, descriptor)
      .on('error', () => {})
      .end(content);
  // If the filter does not arrive, bubblewrap starts nothing.
  if (filter) feed(FILTER_DESCRIPTOR, filter);
  if (input) feed(0, input);
  return connect(child, options, ownNetwork);
}

function confine(code: Code, { level, network, allowance }: LaunchOptions): Confinement {
  if (level === 'insecure-none') return unconfined(code);
  return chooseLevel(level) === 'bubblewrap'
    ? underBubblewrap(code, network, allowance.storageBytes)
    : underPermissions(code, network);
}

function checkHidden(confinement: Confinement, hidden: readonly string[]): void {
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
}

function connect(child: ChildProcess, { allowance, print }: StartOptions, ownNetwork: boolean): Launched {
  const { memoryBytes } = allowance;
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
  const printed = [child.stdout, child.stderr].map((output) => output && print?.(output));
  const ended = Promise.all([exit, triedNetwork, ...printed]);
  return {
    stream,
    triedNetwork,
    pipe: (descriptor) => pipeOf(child, descriptor),
    async kill(isLeaving) {
      const grace =
        isLeaving || stream.readableEnded || stream.errored ? setTimeout(end, EXIT_GRACE_MS) : void end();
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
