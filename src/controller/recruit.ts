import type { Duplex } from 'node:stream';
import { utf8 } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import type { ResourcePolicy } from '../metadata/workflow.js';
import { createEvidence } from '../objects/credential.js';
import { type Connection, launch } from '../sandbox/launch.js';
import type { SandboxLevel } from '../sandbox/level.js';
import { measure } from '../sandbox/measure.js';
import { allowanceOf } from '../sandbox/resources.js';
import { matches } from '../verify/anchor-policy.js';
import type { RunContext } from './context.js';
import { Member } from './member.js';
import type { Seat } from './topology.js';

export interface Surroundings {
  readonly level: SandboxLevel;
  /** Patterns of `<workflow>/<module>`. */
  readonly network: readonly string[];
  readonly hidden: readonly string[];
  readonly showOutput: boolean;
  readonly wiretap: ((module: string, pipe: Duplex) => Duplex) | undefined;
  /** The far end of this leads to whoever plays the boundary. */
  readonly boundary: Duplex;
  /** What limits every module of the run, as it stands now. */
  resources(): readonly (readonly ResourcePolicy[])[];
}

/** Measures a module's code anew, and starts a process for it. What was measured, and how it is confined, is its Evidence. */
export async function recruit(run: RunContext, seat: Seat, around: Surroundings): Promise<Member> {
  const { module } = seat;
  if (!module) return new Member(run, seat, await tapped(seat, boundaryOn(around.boundary), around), []);
  const { level, hidden, showOutput } = around;
  const allowance = allowanceOf(module.resources, ...around.resources());
  const code = await measure(module);
  const network = around.network.some((pattern) => matches(pattern, `${run.name}/${module.name}`));
  const confinement = `sandbox=${level} network=${network || level !== 'bubblewrap' ? 'open' : 'closed'}`;
  const evidence = [
    createEvidence('AIF-EVID-CODE-HASH', code.fingerprint),
    createEvidence('AIF-EVID-ENVIRONMENT', utf8(confinement)),
  ];
  return new Member(
    run,
    seat,
    await tapped(seat, launch(code, { level, network, allowance, showOutput, hidden }), around),
    evidence,
  );
}

async function tapped(
  { name }: Seat,
  connection: Connection,
  { wiretap }: Surroundings,
): Promise<Connection> {
  try {
    return wiretap ? { stream: wiretap(name, connection.stream), kill: () => connection.kill() } : connection;
  } catch (error) {
    await connection.kill();
    throw error;
  }
}

function boundaryOn(stream: Duplex): Connection {
  return {
    stream,
    async kill() {
      stream.destroy();
      return new TrustError('WorkflowStopped', 'its connection closed before the end of the run');
    },
  };
}
