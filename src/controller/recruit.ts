import { type Duplex, PassThrough } from 'node:stream';
import { bundleNamedBy } from '../bundle/run/ports.js';
import { utf8 } from '../encoding/bytes.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import type { Evidence, Protocol } from '../generated/types.js';
import type { Module } from '../metadata/workflow.js';
import { createEvidence } from '../objects/credential.js';
import { Link } from '../party/link.js';
import { type Connection, launch } from '../sandbox/launch.js';
import { measure } from '../sandbox/measure.js';
import { allowanceOf } from '../sandbox/resources.js';
import type { StoreLimits } from '../store/limits.js';
import { matches } from '../verify/anchor-policy.js';
import { type Confinement, instanceIdOf, type RunContext } from './context.js';
import { Credentials, type Subject } from './credentials.js';
import { Member } from './member.js';
import { sponsoredOver } from './peers/sponsored.js';
import type { Wire } from './peers/wire.js';
import type { Seat } from './topology.js';

export interface Surroundings extends Confinement {
  readonly wiretap: ((module: string, pipe: Duplex) => Duplex) | undefined;
  /** The far end of this leads to whoever plays the boundary. */
  readonly boundary: { readonly stream: Duplex; readonly protocol?: Protocol };
  readonly storeLimits: StoreLimits | undefined;
  dial(address: string, signal: AbortSignal): Promise<Wire>;
}

/** Finds a new party for a seat: the boundary, a process of our own, or one under another Controller. */
export async function recruit(
  run: RunContext,
  seat: Seat,
  around: Surroundings,
  signal: AbortSignal,
): Promise<Member> {
  const { module, destination } = seat;
  const process = ++seat.processes;
  const subject: Subject = {
    instanceId: instanceIdOf(run, seat.name, process),
    instanceType: module ? 'AIMInstance' : 'ProcessInstance',
    specification: module?.specification ?? run.workflow.name,
  };
  const over = (connection: Connection, evidence: readonly Evidence[], protocol?: Protocol): Member => {
    const credentials = new Credentials(run, subject, evidence);
    return new Member(run, seat, {
      connection,
      link: new Link(connection.stream, run.limits),
      protocol,
      credentials,
    });
  };
  if (!module) {
    const early = new TrustError('WorkflowStopped', 'its connection closed before the end of the run');
    return over(
      await tapped(seat, failingWith(early, around.boundary.stream), around),
      [],
      around.boundary.protocol,
    );
  }
  const bundle = destination === undefined ? bundleNamedBy(module) : undefined;
  if (bundle !== undefined) {
    const { startBundle } = await import('./bundles/module.js');
    const started = await startBundle(run, { bundle, module, subject }, around, around.storeLimits);
    const connection = await tapped(seat, started.connection, around);
    return new Member(run, seat, { ...started, connection, link: new Link(connection.stream, run.limits) });
  }
  if (destination === undefined) {
    const { connection, evidence } = await startProcess(run.name, module, around);
    return over(await tapped(seat, connection, around), evidence);
  }
  const wire = await around.dial(destination, signal).catch(asRefusal);
  // A peer that is away may be back for the next attempt, so that is the module's failure and not the run's.
  if (wire instanceof TrustError) return over(failingWith(wire, new PassThrough().destroy()), []);
  wire.say({
    Type: 'host',
    Workflow: run.name,
    PackageVersion: run.version,
    Module: seat.name,
    Run: run.id,
    Process: process,
  });
  return new Member(run, seat, sponsoredOver(wire, run, subject));
}

/** Measures a module's code anew, and starts a process for it. What was measured, and how it is confined, is its Evidence. */
export async function startProcess(
  workflow: string,
  module: Module,
  around: Confinement,
): Promise<{ connection: Connection; evidence: Evidence[] }> {
  if (bundleNamedBy(module) !== undefined)
    throw new TrustError('UnsupportedFeature', `${quote(module.name)} is a bundle, and runs for no peer`);
  const { level, hidden, showOutput } = around;
  const allowance = allowanceOf(module.resources, ...around.resources());
  const code = await measure(module);
  const network = around.network.some((pattern) => matches(pattern, `${workflow}/${module.name}`));
  const confinement = `sandbox=${level} network=${network || level !== 'bubblewrap' ? 'open' : 'closed'}`;
  const evidence = [
    createEvidence('AIF-EVID-CODE-HASH', code.fingerprint),
    createEvidence('AIF-EVID-ENVIRONMENT', utf8(confinement)),
  ];
  return { connection: launch(code, { level, network, allowance, showOutput, hidden }), evidence };
}

async function tapped(
  { name }: Seat,
  connection: Connection,
  { wiretap }: Surroundings,
): Promise<Connection> {
  try {
    return wiretap
      ? { ...connection, stream: wiretap(name, connection.stream), kill: () => connection.kill() }
      : connection;
  } catch (error) {
    await connection.kill();
    throw error;
  }
}

function failingWith(reason: TrustError, stream: Duplex): Connection {
  return {
    stream,
    async kill() {
      stream.destroy();
      return reason;
    },
  };
}
