import { readRefusal } from '../client/refusal.js';
import { printable, type Reason } from '../errors.js';
import { NUMBER_BYTES, readNumber, writeNumbers } from './packet.js';

/** Each lane is numbered by itself, so a reader that has stopped does not hold up credentials. */
const LANES = ['trust', 'data'] as const;
export type Lane = (typeof LANES)[number];

/** A sender stamps all that it wants answered with a rising number, by which it learns what has been lost. */
export type Segment = {
  readonly type: 'segment';
  readonly stamp: number;
  readonly index: number;
  readonly bytes: Buffer;
};
type Probe = { readonly type: 'probe'; readonly stamp: number };
export type Ack = {
  readonly type: 'ack';
  /** The highest stamp that has arrived. */
  readonly stamp: number;
  /** Every segment before this one has arrived. */
  readonly next: number;
  /** There is room for the segments before this one. */
  readonly limit: number;
  /** Bit n is set if segment `next + n` has arrived. */
  readonly held: number;
};
export type Close = {
  readonly type: 'close';
  readonly next: number;
  readonly code: Reason;
  readonly message: string;
};
export type LaneFrame = Segment | Probe | Ack;
export type Frame = LaneFrame | Close;

const TYPES = ['segment', 'probe', 'ack', 'close'] as const;
const NUMBERS = { segment: 2, probe: 1, ack: 4, close: 1 } as const;
const LONGEST_REASON = 600;

/** What a segment's frame adds to its bytes. */
export const FRAMING_BYTES = 2 + NUMBERS.segment * NUMBER_BYTES;

export function writeFrame(lane: Lane, frame: Frame): Buffer {
  return Buffer.concat([Buffer.of(TYPES.indexOf(frame.type), LANES.indexOf(lane)), ...fieldsOf(frame)]);
}

function fieldsOf(frame: Frame): Buffer[] {
  switch (frame.type) {
    case 'segment':
      return [writeNumbers(frame.stamp, frame.index), frame.bytes];
    case 'probe':
      return [writeNumbers(frame.stamp)];
    case 'ack':
      return [writeNumbers(frame.stamp, frame.next, frame.limit, frame.held)];
    case 'close':
      return [
        writeNumbers(frame.next),
        Buffer.from(`${frame.code}: ${frame.message}`).subarray(0, LONGEST_REASON),
      ];
  }
}

/** Undefined if it is malformed. */
export function readFrame(bytes: Buffer): [Lane, Frame] | undefined {
  const [type, lane, fields] = [TYPES[bytes[0] ?? -1], LANES[bytes[1] ?? -1], bytes.subarray(2)];
  if (!type || !lane || fields.length < NUMBERS[type] * NUMBER_BYTES) return undefined;
  const number = (index: number): number => readNumber(fields, index);
  const rest = fields.subarray(NUMBERS[type] * NUMBER_BYTES);
  switch (type) {
    case 'segment':
      return [lane, { type, stamp: number(0), index: number(1), bytes: rest }];
    case 'probe':
      return [lane, { type, stamp: number(0) }];
    case 'ack':
      return [lane, { type, stamp: number(0), next: number(1), limit: number(2), held: number(3) }];
    case 'close':
      return [lane, { type, next: number(0), ...readReason(rest.toString('utf8', 0, LONGEST_REASON)) }];
  }
}

/** Reads the other side's `Reason: message`, and makes it fit to be shown. */
export function readReason(text: string): { code: Reason; message: string } {
  const { code, message } = readRefusal(text.slice(0, LONGEST_REASON));
  return { code, message: printable(message) };
}
