import { SECOND } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import type { TunnelControl } from '../../generated/types.js';
import { checkSize } from '../../limits.js';
import type { ExternalPort, ExternalRun, Side } from '../../party/terms.js';
import { Tunnel } from '../../party/tunnel.js';
import { unlessAborted } from '../../waiting.js';
import { ACTOR, type RunContext } from '../context.js';
import type { RunControl } from '../control.js';
import type { Member } from '../member.js';
import { JOIN_EXTERNAL } from './guests.js';
import type { Peers } from './peers.js';
import { unexpected } from './wire.js';

const MOST_TUNNELS = 16;
/** A peer that takes longer is out of range. */
const LIST_PATIENCE = 10 * SECOND;

/**
 * Lets the modules of one run join the remote ports of other Controllers' runs. For each port the module plays a
 * second party, a guest with keys of its own, whose frames come through a tunnel in the module's pipe.
 */
export class External {
  readonly #run: RunContext;
  readonly #control: RunControl;
  readonly #peers: Peers;
  readonly #tunnels = new WeakMap<Member, Map<string, Tunnel>>();
  #opened = 0;

  constructor(run: RunContext, control: RunControl, peers: Peers) {
    this.#run = run;
    this.#control = control;
    this.#peers = peers;
  }

  async list(): Promise<ExternalRun[]> {
    const answers = await Promise.allSettled(
      this.#peers.addresses.map((address, index) => this.#listAt(address, index)),
    );
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  }

  async open(
    member: Member,
    id: string,
    { run, module, port, side }: ExternalPort & { side: Side },
  ): Promise<void> {
    member.checkRunsHere('vouch for it to a third');
    const tunnels = this.#tunnels.get(member) ?? new Map<string, Tunnel>();
    this.#tunnels.set(member, tunnels);
    if (tunnels.has(id) || tunnels.size >= MOST_TUNNELS)
      throw new TrustError(
        'CapacityExceeded',
        `a module may join ${MOST_TUNNELS} external ports at once; close one`,
      );
    const [, Run, index] = /^(.+)@(\d+)$/.exec(run) ?? [];
    const address = this.#peers.addresses[Number(index)];
    if (!Run || !address) throw new TrustError('NotFound', `${quote(run)} is not the id of an external run`);

    const wire = await this.#peers.dial(address);
    const subject = { ...member.credentials.subject, instanceId: `${member.id}/guest-${++this.#opened}` };
    const names = { InstanceID: subject.instanceId, Specification: subject.specification };
    wire.say({ Type: 'join', ...this.#kind(), Run, Module: module, Port: port, Side: side, ...names });
    const tunnel = new Tunnel(member.link, id, this.#run.limits.messageBytes);
    tunnels.set(id, tunnel);
    const sponsor = this.#peers.sponsor(wire, {
      subject,
      evidence: () => member.credentials.evidence,
      stream: tunnel,
      operation: JOIN_EXTERNAL,
      async kill(reason) {
        tunnels.delete(id);
        tunnel.destroy(reason);
        return new TrustError('WorkflowStopped', 'the module has left the port');
      },
      // The guest stands and falls with its module.
      gate: () => this.#control.whenActive(member).then(() => member.checkStanding()),
    });
    const forget = member.whenGone((error = new TrustError('WorkflowStopped', 'the module has gone')) => {
      // Our revocation list then names the guest, in case the link loses the news.
      // A guest that was never enrolled cannot be revoked, and has written nothing.
      if (error.code.startsWith('Revoked'))
        this.#run.authority.revoke({ instanceId: subject.instanceId }, { actor: ACTOR }).catch(() => {});
      sponsor.end(error);
    });
    void sponsor.finished.then(forget);
  }

  /** A message for a tunnel that has just closed is dropped. */
  hear(member: Member, { Type, Id, Closed }: TunnelControl, payload: Uint8Array): void {
    const tunnels = this.#tunnels.get(member);
    // A module's own word for a reason is not taken, and its text could be plaintext.
    tunnels?.get(Id)?.hear({ Type, Id, Closed }, payload);
    const waiting = [...(tunnels?.values() ?? [])].reduce((sum, tunnel) => sum + tunnel.waitingBytes, 0);
    checkSize('what waits to go to other Controllers', waiting, this.#run.limits.runBytes);
  }

  async #listAt(address: string, index: number): Promise<ExternalRun[]> {
    const signal = AbortSignal.timeout(LIST_PATIENCE);
    const wire = await this.#peers.dial(address, signal);
    wire.say({ Type: 'list', ...this.#kind() });
    const answer = await unlessAborted(wire.next(), signal).finally(() => wire.close());
    const { id: controller, authority } = wire.far.peer;
    return (answer.Type === 'runs' ? answer.Runs : unexpected())
      .filter(({ Run }) => Run !== this.#run.id)
      .map(({ Run, Description: description, Ports }) => {
        const id = `${Run}@${index}`;
        const ports = Ports.map((at) => ({
          run: id,
          module: at.Module,
          port: at.Port,
          side: at.Side,
          dataTypes: at.DataTypes,
        }));
        return { id, controller, authority, description, ports };
      });
  }

  /** The Controller says what type of workflow asks, and never the module. */
  #kind(): { Workflow: string; Tenant: string } {
    return { Workflow: this.#run.name, Tenant: this.#run.tenant };
  }
}
