import type { Frame } from '../envelope/frame.js';
import { quote, type Reason, TrustError } from '../errors.js';
import type { DropCause, TakenControl, Wiring } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { Port } from '../metadata/workflow.js';
import type { RunContext } from './context.js';
import { countBytes, freeRoom, Lane, NO_ROOM, type Room } from './lane.js';
import { type Audience, Line } from './line.js';
import type { Member } from './member.js';
import { type Channel, countDropped, type Seat, type Topology } from './topology.js';

/** Admits frames and forwards them, unable to read them. Credit keeps every queue within its depth and size. */
export class Router {
  /** The boundary has closed the inputs, so no channel waits for anyone any longer. */
  closing = false;
  /** The run has been told to stop, so a stopped module no longer holds its senders up. */
  stopping = false;
  readonly #run: RunContext;
  readonly #topology: Topology;
  readonly #members = new Map<Seat, Member>();
  readonly #lines = new Map<Member, Line[]>();
  /** Each reader's lanes by route, until they are finished. */
  readonly #lanes = new Map<Member, Map<number, Lane>>();
  readonly #latest = new WeakMap<Channel, Lane>();
  /** No less than what is pending: it is counted afresh only when it passes the limit. */
  #mostBytes = 0;

  constructor(run: RunContext, topology: Topology) {
    this.#run = run;
    this.#topology = topology;
  }

  add(member: Member): void {
    const { seat } = member;
    this.#members.set(seat, member);
    this.#lanes.set(member, new Map());
    this.#lines.set(
      member,
      seat.outputs.map((port, route) => new Line(this.#run, member, route, port)),
    );
  }

  /** Its seat must have its new state already. Only a revocation takes back what it has sent. */
  remove(member: Member, how: 'Ended' | 'Failed' | 'Revoked'): void {
    const { seat } = member;
    if (this.#lines.delete(member)) this.#members.delete(seat);
    const keeps = how === 'Ended' && !seat.module;
    for (const lane of this.#lanes.get(member)?.values() ?? [])
      lane.abandon(how === 'Ended' ? 'ReaderEnded' : 'ReaderFailed', keeps);
    this.#lanes.delete(member);
    const seats = new Set(this.#topology.around(seat).flatMap(({ from, to }) => [from.seat, to.seat]));
    const neighbours = [...seats].flatMap((other) => this.#members.get(other) ?? []);
    // Its readers learn whether to wait for a successor before they learn that the stream has closed.
    for (const neighbour of neighbours) this.#tell(neighbour, [], []);
    this.#pumpFor(neighbours);
    for (const lane of this.#lanesTo(neighbours).filter(({ sender }) => sender === member)) {
      if (how === 'Revoked') lane.purge('SenderRevoked');
      lane.close(`Sender${how}`);
    }
  }

  /** Tells each party what has changed for it. New lanes are opened only with the anchors by which their ends are verified. */
  rewire(anchors?: Wiring['Anchors']): void {
    const opened = new Set(
      anchors && this.#topology.channels.flatMap((channel) => this.#open(channel) ?? []),
    );
    for (const member of this.#members.values()) {
      const lanes = this.#lanesTo([member]).filter((lane) => opened.has(lane));
      this.#tell(member, lanes, anchors ?? []);
    }
    this.pumpAll();
  }

  /** Forwards a frame to all its readers, or refuses it and forwards nothing. */
  admit(sender: Member, frame: Frame): void {
    sender.checkStanding();
    const line = this.#lines.get(sender)?.[frame.route];
    if (!line) throw new TrustError('UndeclaredChannel', `it has no output number ${frame.route}`);
    const items = line.admit(frame, this.#run.authority.clock());
    const kind = items.at(-1)?.kind;
    if (!kind) return;
    if (kind === 'round' && !this.#topology.inRounds)
      throw new TrustError('ProtocolViolation', 'the workflow has no rounds');
    if (kind === 'data') this.#checkFits(countBytes(items) * line.channels.length);
    const count = kind === 'data' ? items.length : 0;
    for (const channel of line.channels) {
      const lane = this.#openLane(channel);
      channel.account.admitted += count;
      if (lane && line.reaches(lane.reader)) lane.offer(items);
      else if (kind === 'end') lane?.close('SenderEnded');
      else countDropped(channel.account, 'NoReader', count);
    }
    if (line.isShortOf(freeRoom(this.#run))) this.#grant(line);
  }

  /** Counts a frame that `admit` has refused, on each channel that it was meant for. */
  countRefused(sender: Member, { route }: Frame, reason: Reason): void {
    for (const { refused } of this.#lines.get(sender)?.[route]?.channels ?? [])
      refused[reason] = (refused[reason] ?? 0) + 1;
  }

  /** A reader has made room, which its sender may now fill. */
  taken(reader: Member, report: TakenControl): void {
    const lane = this.#lanes.get(reader)?.get(report.Route);
    if (!lane)
      throw new TrustError('ProtocolViolation', 'it reports taking a message that was not waiting for it');
    const apply = lane.taken(report);
    // A reader that claimed room without reading its pipe would otherwise fill the Controller's memory.
    reader.whenSent(() => {
      apply();
      this.#pump(lane);
    });
  }

  /** Refuses a party that says it is done while one of its streams is open. */
  checkEnded(member: Member): void {
    const open = this.#lines.get(member)?.find(({ ended }) => !ended);
    if (open)
      throw new TrustError(
        'ProtocolViolation',
        `it left before the signed end of the stream ${quote(open.port.name)}`,
      );
  }

  pending(channel: Channel): number {
    const reader = this.#members.get(channel.to.seat);
    const lanes = this.#lanesTo(reader ? [reader] : []).filter((lane) => lane.channel === channel);
    return lanes.reduce((count, { pending }) => count + pending, 0);
  }

  purge(channels: readonly Channel[], cause: DropCause): void {
    for (const lane of this.#allLanes().filter(({ channel }) => channels.includes(channel)))
      lane.purge(cause);
    this.pumpAll();
  }

  /** What is queued is still delivered. */
  destroy(channel: Channel): void {
    const lane = this.#openLane(channel);
    channel.destroyed = true;
    this.rewire();
    lane?.close('ChannelDestroyed');
  }

  /** A loop has no end of its own. Once the inputs are closed and every module waits for another, it gets one. */
  closeIdleLoops(): void {
    // Messages may be waiting here for one that is paused.
    const mayWork = ({ seat, idle, receiving }: Member): boolean =>
      seat.guest ? seat.outputs.length > 0 : !!seat.module && !(idle && receiving);
    if (!this.closing || this.#topology.looped.size === 0) return;
    if ([...this.#members.values()].some(mayWork)) return;
    if ([...this.#topology.seats.values()].some(({ state }) => state === 'starting')) return;
    for (const channel of this.#topology.looped) this.#openLane(channel)?.close('WorkflowStopped');
  }

  abandonAll(): void {
    for (const lane of this.#allLanes()) lane.abandon('WorkflowStopped');
    for (const table of [this.#members, this.#lines, this.#lanes]) table.clear();
  }

  pumpAll(): void {
    this.#pumpFor([...this.#members.values()]);
  }

  #pumpFor(members: readonly Member[]): void {
    for (const lane of this.#lanesTo(members)) this.#pump(lane);
    for (const line of members.flatMap((member) => this.#lines.get(member) ?? [])) this.#grant(line);
  }

  #tell(member: Member, newLanes: readonly Lane[], Anchors: Wiring['Anchors']): void {
    const outlets = (this.#lines.get(member) ?? []).flatMap((line) => this.#rewireLine(line));
    member.wire([...newLanes.map(({ sender }) => sender), ...outlets.flatMap(({ readers }) => readers)], {
      Anchors,
      Lanes: newLanes.map(({ route, sender, channel: { from, to } }) => ({
        Route: route,
        Port: to.port.name,
        FromBoundary: !from.seat.module,
        Stream: { sender: sender.id, port: from.port.name, dataTypes: [...from.port.dataTypes] },
      })),
      Outlets: outlets.map(({ line, audience }) => ({
        Route: line.route,
        Readers: [...audience.readers],
        Protocol: audience.protocol,
        Wired: line.channels.length > 0,
      })),
      Awaited: member.seat.inputs
        .filter((port) => this.#isAwaited(member.seat, port))
        .map(({ name }) => name),
    });
  }

  /** Each queue is bounded, but the metadata says how many there are. */
  #checkFits(bytes: number): void {
    const { runBytes } = this.#run.limits;
    this.#mostBytes += bytes;
    if (this.#mostBytes > runBytes)
      this.#mostBytes = this.#allLanes().reduce((sum, lane) => sum + lane.bytes, bytes);
    checkSize('what waits in the queues of the run', this.#mostBytes, runBytes);
  }

  #open(channel: Channel): Lane | undefined {
    const [sender, reader] = [this.#members.get(channel.from.seat), this.#members.get(channel.to.seat)];
    if (
      !sender ||
      !reader ||
      channel.destroyed ||
      this.#openLane(channel) ||
      this.#lineOf(sender, channel)?.ended
    )
      return undefined;
    const lane = new Lane(this.#run, channel, [sender, reader], this.#topology.inRounds, (due) =>
      this.#pump(due),
    );
    this.#latest.set(channel, lane);
    this.#lanes.get(reader)?.set(lane.route, lane);
    return lane;
  }

  #rewireLine(line: Line): { line: Line; readers: Member[]; audience: Audience }[] {
    const channels = this.#topology.at(line.sender.seat, 'output', line.port.name);
    const readers = [...new Set(channels.flatMap((channel) => this.#openLane(channel)?.reader ?? []))];
    const audience = !line.ended && line.rewire(channels, readers);
    return audience ? [{ line, readers, audience }] : [];
  }

  #isAwaited(seat: Seat, port: Port): boolean {
    if (this.#topology.inRounds) return false;
    const channels = this.#topology.at(seat, 'input', port.name);
    const mayGetChannel = channels.length === 0 || (port.remote && seat.module !== undefined);
    return (mayGetChannel && !this.closing) || channels.some(({ from }) => this.#comesBack(from.seat));
  }

  #comesBack({ state, registered, guest }: Seat): boolean {
    if (guest) return false;
    return state === 'starting' || (state === 'stopped' && registered && !this.closing && !this.stopping);
  }

  #pump(lane: Lane): void {
    lane.pump();
    if (lane.finished) this.#lanes.get(lane.reader)?.delete(lane.route);
    const line = this.#lineOf(lane.sender, lane.channel);
    if (line) this.#grant(line);
  }

  /** A reader that is coming back holds its senders up. One that is not has its messages dropped, and counted. */
  #grant(line: Line): void {
    const free = freeRoom(this.#run);
    const rooms = line.channels.map(
      (channel) => this.#openLane(channel)?.room ?? (this.#comesBack(channel.to.seat) ? NO_ROOM : free),
    );
    line.grant(rooms.length > 0 ? rooms.reduce(lesser) : free);
  }

  #openLane(channel: Channel): Lane | undefined {
    const lane = this.#latest.get(channel);
    return lane?.open ? lane : undefined;
  }

  #lineOf(sender: Member, { from }: Channel): Line | undefined {
    return this.#lines.get(sender)?.find(({ port }) => port === from.port);
  }

  #allLanes(): Lane[] {
    return this.#lanesTo([...this.#lanes.keys()]);
  }

  #lanesTo(readers: readonly Member[]): Lane[] {
    return readers.flatMap((reader) => [...(this.#lanes.get(reader)?.values() ?? [])]);
  }
}

function lesser(a: Room, b: Room): Room {
  return { messages: Math.min(a.messages, b.messages), bytes: Math.min(a.bytes, b.bytes) };
}
