import { readHead } from '../aim/link.js';
import { Checker } from '../envelope/checker.js';
import type { Frame } from '../envelope/frame.js';
import { quote, TrustError, within } from '../errors.js';
import type { StartControl, TakenControl } from '../generated/types.js';
import type { Member } from './member.js';
import { type Input, type Output, readersOf, type Seat } from './plan.js';

/** An output port that has readers. */
interface Line {
  readonly checker: Checker;
  /** The highest sequence number that the sender has been allowed. */
  credit: number;
}

/** Admits frames and forwards them, unable to read them. Credit keeps every queue within its depth. */
export class Router {
  readonly #members: ReadonlyMap<Seat, Member>;
  readonly #lines = new Map<Output, Line>();
  readonly #taken = new Map<Input, number>();

  constructor(run: string, members: readonly Member[]) {
    this.#members = new Map(members.map((member) => [member.seat, member]));
    for (const { seat, identity } of members) {
      for (const output of seat.outputs.filter(({ channels }) => channels.length > 0)) {
        this.#lines.set(output, {
          checker: new Checker({ run, ...describe(output) }, identity.publicKey),
          credit: this.#room(output),
        });
      }
    }
  }

  /** A party's channels, and the peers at their other ends. */
  wiringOf({ inputs, outputs }: Seat): Pick<StartControl, 'Peers' | 'Inputs' | 'Outputs'> {
    const peers = new Set([
      ...inputs.map(({ source }) => source.sender),
      ...outputs.flatMap(({ channels }) => channels.map(({ reader }) => reader)),
    ]);
    return {
      Peers: [...peers].map((seat) => this.#member(seat).introduction),
      Inputs: inputs.map(({ port, source }) => ({
        Port: port.name,
        Optional: port.optional,
        Accepts: [...port.dataTypes],
        Stream: describe(source),
      })),
      Outputs: outputs.map((output) => ({
        Port: output.port.name,
        DataTypes: [...output.port.dataTypes],
        Readers: readersOf(output),
        Credit: this.#lines.get(output)?.credit ?? 0,
      })),
    };
  }

  /** Forwards a key wrap or a message to all its readers, or refuses it and forwards nothing. */
  admit(sender: Member, frame: Frame): void {
    sender.checkStanding();
    const output = sender.seat.outputs[frame.route];
    const line = output && this.#lines.get(output);
    if (!line)
      throw new TrustError('UndeclaredChannel', `no channel leaves from its output number ${frame.route}`);
    if (frame.kind === 'key-wrap') line.checker.checkKeyWrap(readHead(frame));
    else this.#checkMessage(output, line, frame);

    const readers = output.channels.map(({ reader, route }) => ({ reader: this.#member(reader), route }));
    for (const { reader } of readers) within(`its reader, ${reader.label}`, () => reader.checkStanding());
    for (const { reader, route } of readers) reader.link.send({ ...frame, route });
  }

  /** A reader has made room, which its sender may now fill. */
  taken(reader: Member, { Route, Sequence }: TakenControl): void {
    const input = reader.seat.inputs[Route];
    const line = input && this.#lines.get(input.source);
    if (!line || Sequence <= (this.#taken.get(input) ?? 0) || Sequence > line.checker.sequence) {
      throw new TrustError('ProtocolViolation', 'it reports taking a message that was not waiting for it');
    }
    this.#taken.set(input, Sequence);
    const room = this.#room(input.source);
    // A reader that claimed room without reading its pipe would otherwise fill the Controller's memory.
    this.#whenDelivered(input.source.channels, () => {
      if (room <= line.credit) return;
      line.credit = room;
      this.#member(input.source.sender).link.control({
        Type: 'credit',
        Route: input.source.route,
        Until: room,
      });
    });
  }

  /** Refuses a party that says it is done while one of its streams is open. */
  checkEnded({ inputs, outputs }: Seat): void {
    const open = [...outputs, ...inputs.map(({ source }) => source)].find(
      (output) => this.#lines.get(output)?.checker.ended === false,
    );
    if (open)
      throw new TrustError(
        'ProtocolViolation',
        `it left before the signed end of the stream ${quote(open.port.name)}`,
      );
  }

  #checkMessage({ channels }: Output, line: Line, frame: Frame): void {
    const { Kind, DataType, Sequence } = line.checker.checkMessage({
      security: readHead(frame),
      payload: frame.payload,
    }).binding;
    if (Kind === 'end') return;
    const unwilling = channels.find(({ port }) => !port.dataTypes.includes(DataType));
    if (unwilling)
      throw new TrustError(
        'WrongDataType',
        `the port ${quote(unwilling.port.name)} does not take ${quote(DataType)}`,
      );
    if (Sequence > line.credit)
      throw new TrustError('LimitExceeded', "it sent more than its readers' queues have room for");
  }

  #whenDelivered([first, ...rest]: readonly Input[], callback: () => void): void {
    if (first) this.#member(first.reader).link.whenSent(() => this.#whenDelivered(rest, callback));
    else callback();
  }

  #room({ channels }: Output): number {
    return Math.min(...channels.map((input) => (this.#taken.get(input) ?? 0) + input.port.depth));
  }

  #member(seat: Seat): Member {
    return this.#members.get(seat) as Member;
  }
}

function describe(output: Output): StartControl['Inputs'][number]['Stream'] {
  return {
    sender: output.sender.id,
    port: output.port.name,
    dataTypes: [...output.port.dataTypes],
    readers: readersOf(output),
  };
}
