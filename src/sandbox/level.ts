import { spawnSync } from 'node:child_process';
import { asRefusal, quote, TrustError } from '../errors.js';
import { bubblewrapProbe } from './bubblewrap.js';
import type { SANDBOX_LEVELS } from './level-names.js';
import { permissionFlag } from './permissions.js';
import { systemCallFilter } from './system-calls.js';

export type SandboxLevel = (typeof SANDBOX_LEVELS)[number];

const PROBE_MS = 30_000;
const DENIES_WRITING = 'process.exit(process.permission.has("fs.write") ? 1 : 0)';

const LEVELS: Record<SandboxLevel, { description: string; probe(): void }> = {
  bubblewrap: {
    description:
      'Modules run under bubblewrap: each sees only its own code, and has no network unless it is granted.',
    probe: () => run(bubblewrapProbe(), systemCallFilter()),
  },
  'node-permissions': {
    description:
      "Modules run without bubblewrap, under Node's permission model: each reads only its own code, but the network stays open.",
    probe: () => run([process.execPath, permissionFlag(), '--eval', DENIES_WRITING]),
  },
  'insecure-none': {
    description:
      'Modules run in no sandbox: each can read the keys in the data folder, and do all that this user can.',
    probe: () => {},
  },
};

const obstacles = new Map<SandboxLevel, string | undefined>();

/** The `wanted` level, or else the best that works here. Throws `SandboxUnavailable` if it does not work. */
export function chooseLevel(wanted?: SandboxLevel): SandboxLevel {
  const level = wanted ?? (obstacleTo('bubblewrap') ? 'node-permissions' : 'bubblewrap');
  const obstacle = obstacleTo(level);
  if (obstacle)
    throw new TrustError('SandboxUnavailable', `the sandbox ${level} does not work here: ${obstacle}`);
  return level;
}

/** One sentence for the log. */
export function describeLevel(level: SandboxLevel): string {
  return LEVELS[level].description;
}

/** Being installed is not enough: containers and hardened kernels often forbid user namespaces. */
function obstacleTo(level: SandboxLevel): string | undefined {
  if (!Object.hasOwn(LEVELS, level)) throw new TypeError(`there is no sandbox level ${quote(String(level))}`);
  if (obstacles.has(level)) return obstacles.get(level);
  try {
    LEVELS[level].probe();
    obstacles.set(level, undefined);
  } catch (error) {
    obstacles.set(level, asRefusal(error).message);
  }
  return obstacles.get(level);
}

function run([program = '', ...args]: readonly string[], input?: Uint8Array): void {
  const { status, stderr, error } = spawnSync(program, args, { input, env: {}, timeout: PROBE_MS });
  if (status === 0) return;
  const said = stderr?.toString().trim() || error?.message || `status ${status}`;
  throw new TrustError('SandboxUnavailable', `a trial failed with ${quote(said)}`);
}
