import { printable, quote, TrustError } from '../../errors.js';
import type { JoinControl, RemotePort, RunsControl } from '../../generated/types.js';
import type { Module, Port, Workflow } from '../../metadata/workflow.js';
import type { Side } from '../../party/terms.js';
import type { RunContext } from '../context.js';
import { Member } from '../member.js';
import type { Supervisor } from '../supervisor.js';
import { type Channel, newChannel, newSeat, type Seat } from '../topology.js';
import { sponsoredOver } from './sponsored.js';
import type { Wire } from './wire.js';

/** What a policy must permit a module at its own Controller, and its guest at the other. */
export const JOIN_EXTERNAL = 'JoinExternal';
const MOST_AT_ONCE = 64;
/** Each that is admitted leaves a route and an account behind. */
const MOST_IN_ALL = 4096;
const GUEST_DEPTH = 16;

/** Lets the modules of other Controllers read and write the ports of one run that its metadata marks IsRemote. */
export class Guests {
  readonly run: RunContext;
  readonly #supervisor: Supervisor;

  constructor(run: RunContext, supervisor: Supervisor) {
    this.run = run;
    this.#supervisor = supervisor;
  }

  /** Only the same type of workflow, of the same tenant, may join. */
  isOpenTo({ Workflow, Tenant }: Pick<JoinControl, 'Workflow' | 'Tenant'>): boolean {
    return Workflow === this.run.name && Tenant === this.run.tenant && this.#supervisor.takesGuests;
  }

  describe(): RunsControl['Runs'][number] {
    const { id, workflow } = this.run;
    return {
      Run: id,
      Description: workflow.description,
      Ports: remotePorts(workflow).map(([shown]) => shown),
    };
  }

  admit(wire: Wire, request: JoinControl): void {
    const { Module, Port, Side, InstanceID: instanceId, Specification: specification } = request;
    const [, port] =
      remotePorts(this.run.workflow).find(
        ([at]) => at.Module === Module && at.Port === Port && at.Side === Side,
      ) ?? [];
    // A module chose the names, so they may be plaintext, and both audit logs get this text.
    if (!port) throw new TrustError('NotFound', `the run has no such ${Side} that is IsRemote`);
    this.#checkNewcomer(instanceId);
    const ends = this.#endsAt(request, port).filter(
      ({ seat }) => Side === 'output' || seat.state !== 'ended',
    );
    if (ends.length === 0)
      throw new TrustError('WorkflowStopped', `nothing reads or writes ${quote(Port)} any longer`);

    const own: Port = {
      ...port,
      remote: false,
      optional: false,
      depth: GUEST_DEPTH,
      overflow: 'Block',
      maxAgeMs: undefined,
    };
    const guest = { seat: guestSeat(request, own), port: own };
    const channels = ends.map((end) =>
      Side === 'input' ? channelBetween(guest, end) : channelBetween(end, guest),
    );
    const arrival = sponsoredOver(
      wire,
      this.run,
      { instanceId, instanceType: 'AIMInstance', specification },
      JOIN_EXTERNAL,
    );
    this.#supervisor.welcome(new Member(this.run, guest.seat, arrival), channels);
  }

  /** No guest may pass for a module of this run, or for another guest. */
  #checkNewcomer(instanceId: string): void {
    const { crew, topology } = this.#supervisor;
    const present = [...crew.members].map(({ seat }) => seat).filter(({ guest }) => guest);
    const admitted = topology.channels
      .flatMap(({ from, to }) => [from.seat, to.seat])
      .filter(({ guest }) => guest);
    const names = new Set([...present, ...admitted].map(({ name }) => name));
    const isTaken = instanceId.includes(this.run.id) || names.has(instanceId);
    if (isTaken || !instanceId.startsWith(`${this.run.name}/`) || printable(instanceId) !== instanceId)
      throw new TrustError('IdentifierTaken', `a guest cannot be named ${quote(instanceId)}`);
    if (names.size >= MOST_IN_ALL || present.length >= MOST_AT_ONCE)
      throw new TrustError(
        'CapacityExceeded',
        `a run takes ${MOST_AT_ONCE} guests at once, and ${MOST_IN_ALL} in all`,
      );
  }

  /** A port of the workflow itself stands for those that it is wired to. */
  #endsAt({ Module, Side }: JoinControl, port: Port): Channel['from'][] {
    const { topology } = this.#supervisor;
    const seat = topology.seat(Module);
    if (seat.module) return [{ seat, port }];
    return Side === 'input'
      ? topology.at(seat, 'output', port.name).map(({ to }) => to)
      : topology.at(seat, 'input', port.name).map(({ from }) => from);
  }
}

function remotePorts(workflow: Workflow): [RemotePort, Port][] {
  const shown = (Module: string, Side: Side, ports: readonly Port[]): [RemotePort, Port][] =>
    ports
      .filter(({ remote, hardware }) => remote && !hardware)
      .map((port) => [{ Module, Port: port.name, Side, DataTypes: [...port.dataTypes] }, port]);
  return [{ ...workflow, name: '' }, ...workflow.modules].flatMap(({ name, inputs, outputs }) => [
    ...shown(name, 'input', inputs),
    ...shown(name, 'output', outputs),
  ]);
}

function guestSeat({ InstanceID: name, Specification: specification, Side }: JoinControl, port: Port): Seat {
  const module: Module = {
    name,
    specification,
    file: '',
    inputs: Side === 'output' ? [port] : [],
    outputs: Side === 'input' ? [port] : [],
    implementations: [],
    resources: [],
    restartLimit: 0,
    onDegraded: 'Continue',
    periodMs: undefined,
    deadlineMs: undefined,
  };
  return { ...newSeat(name, module, module), guest: true };
}

function channelBetween(from: Channel['from'], to: Channel['to']): Channel {
  return newChannel(`${from.seat.name}.${from.port.name} > ${to.seat.name}.${to.port.name}`, from, to);
}
