import { type CheckedMessage, Checker, isWrappedFor } from '../envelope/checker.js';
import { type Frame, sizeOf } from '../envelope/frame.js';
import { OTHER_PROTOCOL } from '../envelope/stream.js';
import { quote, TrustError } from '../errors.js';
import type { CreditControl, Protocol } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { Port } from '../metadata/workflow.js';
import { readHead } from '../party/link.js';
import type { RunContext } from './context.js';
import type { Item, Room } from './lane.js';
import type { Member } from './member.js';
import type { Channel } from './topology.js';

/** Who reads an epoch, and what its messages travel by. */
export interface Audience {
  readonly readers: readonly string[];
  readonly protocol: Protocol;
}

const MOST_UNCOVERED_BYTES = 2 ** 21;
const NOBODY: Audience = { readers: [], protocol: OTHER_PROTOCOL };

/** One output port of one process: all that the Controller checks about what it sends. */
export class Line {
  readonly sender: Member;
  readonly route: number;
  readonly port: Port;
  /** The channels that leave it now. */
  channels: readonly Channel[] = [];
  readonly #checker: Checker;
  readonly #chains: boolean;
  /** The messages of a chain whose signature has not come yet. */
  #uncovered: Frame[] = [];
  /** Those that the sender has been given, and may still be using. The latest is last. */
  #audiences = [NOBODY];
  #wrap: (Audience & { frame: Frame }) | undefined;
  #wired = false;
  /** What it has sent, up to its last message. */
  #bytes = 0;
  #wrapBytes = 0;
  /** The most that the sender has been allowed. */
  #credit = { Until: 0, UntilBytes: 0 };
  /** What it was told last. That is lower while it is held, and what it had sent by then is no fault. */
  #told = this.#credit;

  constructor({ id: run, suite }: RunContext, sender: Member, route: number, port: Port) {
    this.sender = sender;
    this.route = route;
    this.port = port;
    this.#chains = suite.signing === 'chain';
    this.#checker = new Checker(
      { run, sender: sender.id, port: port.name, dataTypes: port.dataTypes },
      sender.identity.publicKey,
    );
  }

  get ended(): boolean {
    return this.#checker.ended;
  }

  /** Whether the sender has less than half of this left to send. */
  isShortOf({ messages, bytes }: Room): boolean {
    const { Until, UntilBytes } = this.#told;
    return Until - this.#checker.sequence < messages / 2 || UntilBytes - this.#bytes < bytes / 2;
  }

  /** Whether the present key is wrapped for this reader. */
  reaches(reader: Member): boolean {
    return this.#wrap?.readers.includes(reader.id) ?? false;
  }

  /** Gives the new audience, if the sender must be told. */
  rewire(channels: readonly Channel[], readers: readonly Member[]): Audience | undefined {
    const audience = {
      readers: readers.map(({ id }) => id),
      protocol: protocolBetween([this.sender, ...readers]),
    };
    const changed =
      channels.length > 0 !== this.channels.length > 0 ||
      JSON.stringify(audience.readers) !== JSON.stringify(this.#audiences.at(-1)?.readers);
    this.channels = channels;
    // No message can have been sealed for nobody before the port had its first channel.
    if (changed) this.#audiences = this.#wired ? [...this.#audiences, audience] : [audience];
    this.#wired ||= channels.length > 0;
    return changed ? audience : undefined;
  }

  /** No room at all takes back the credit that the sender has left. */
  grant({ messages, bytes }: Room): void {
    const told = { Until: this.#checker.sequence + messages, UntilBytes: this.#bytes + bytes };
    const holds = messages === 0 && told.Until < this.#told.Until;
    const gives = messages > 0 && (told.Until > this.#told.Until || told.UntilBytes > this.#told.UntilBytes);
    if (!(holds || gives) || !this.#wired || this.ended) return;
    this.#told = told;
    this.#credit = {
      Until: Math.max(this.#credit.Until, told.Until),
      UntilBytes: Math.max(this.#credit.UntilBytes, told.UntilBytes),
    };
    const credit = (): CreditControl => ({ Type: 'credit', Route: this.route, ...this.#told });
    if (holds) this.sender.link.control(credit());
    else this.sender.remind(this, credit);
  }

  /**
   * Refuses a frame, or gives the messages that are admitted with it. An unsigned one waits for the end of its chain.
   * A key wrap is kept, to go ahead of its epoch's first message to each reader.
   */
  admit(frame: Frame, now: number): Item[] {
    if (frame.kind === 'message') return this.#admitMessage(frame, now);
    if (frame.kind !== 'key-wrap')
      throw new TrustError('ProtocolViolation', 'only the Controller sends notices');
    // The end of a port may cross the news of its first channel.
    const audiences = this.#wrap ? this.#audiences : [...this.#audiences, NOBODY];
    const wrap = this.#checker.checkKeyWrap(
      readHead(frame),
      audiences.map(({ readers }) => readers),
    );
    const audience = audiences.find(({ readers }) => isWrappedFor(wrap, readers)) ?? NOBODY;
    this.#audiences.splice(0, this.#audiences.indexOf(audience));
    this.#wrapBytes = sizeOf(frame);
    this.#wrap = { ...audience, frame };
    return [];
  }

  #admitMessage(frame: Frame, now: number): Item[] {
    const message = { security: readHead(frame), payload: frame.payload };
    const covered = this.#chains
      ? this.#checker.checkChained(message)
      : [this.#checker.checkMessage(message)];
    const frames = this.#uncovered;
    frames.push(frame);
    if (covered.length === 0) {
      const bytes = frames.reduce((sum, waiting) => sum + sizeOf(waiting), 0);
      checkSize('the unsigned part of a chain', bytes, MOST_UNCOVERED_BYTES);
      return [];
    }
    this.#uncovered = [];
    // A chain counts as one message against the credit in bytes.
    const hasBytes = this.#bytes < this.#credit.UntilBytes;
    return covered.map((checked, index) => this.#itemOf(frames[index] as Frame, checked, hasBytes, now));
  }

  #itemOf(frame: Frame, { binding, protocol }: CheckedMessage, hasBytes: boolean, admittedAt: number): Item {
    const { Kind, DataType, Sequence } = binding;
    // The checker has refused any message that came before a key wrap.
    const wrap = this.#wrap as Audience & { frame: Frame };
    if (wrap.readers.length > 0 && protocol !== wrap.protocol)
      throw new TrustError(
        'ProtocolViolation',
        `its Transmission.Protocol is not ${wrap.protocol}, which the message travels by`,
      );
    if (Kind !== 'end' && !this.#wired)
      throw new TrustError('UndeclaredChannel', `no channel leaves from its output ${quote(this.port.name)}`);
    const unwilling =
      Kind === 'data' && this.channels.find(({ to }) => !to.port.dataTypes.includes(DataType));
    if (unwilling)
      throw new TrustError(
        'WrongDataType',
        `the port ${quote(unwilling.to.port.name)} does not take ${quote(DataType)}`,
      );
    if ((Kind !== 'end' && Sequence > this.#credit.Until) || (Kind === 'data' && !hasBytes))
      throw new TrustError('LimitExceeded', "it sent more than its readers' queues have room for");
    const bytes = this.#wrapBytes + sizeOf(frame);
    this.#bytes += bytes;
    this.#wrapBytes = 0;
    return { frame, wrap: wrap.frame, sequence: Sequence, kind: Kind, bytes, admittedAt };
  }
}

/** A message is sealed once for all its readers, so one that crosses links of several kinds can name none of them. */
function protocolBetween(parties: readonly Member[]): Protocol {
  const [only, another] = new Set(parties.flatMap(({ protocol }) => protocol ?? []));
  return only && !another ? only : OTHER_PROTOCOL;
}
