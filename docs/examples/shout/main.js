import { control, frames, ignoreTheRest } from './frames.js';
import { Lane } from './input.js';
import { Output } from './output.js';
import { Self } from './parties.js';
import { demand } from './signatures.js';

const lanes = new Map();
const state = { paused: false, leaving: false, awaited: false, seen: 0, idleAt: -1 };
let self;
let start;
let output;

function obey(message) {
  switch (message.Type) {
    case 'init':
      demand(!self, 'ProtocolViolation');
      self = new Self(message);
      return control('hello', self.hello());
    case 'start':
      demand(!start, 'ProtocolViolation');
      start = message;
      self.start(start);
      output = new Output(self, start.Outputs[0].Port);
      return wire(start.Wiring);
    case 'wire':
      return wire(message.Wiring);
    case 'ping':
      return control('pong', { BusyMs: 0 });
    case 'credit':
      output.credit = message;
      break;
    case 'pause':
      state.paused = true;
      return control('paused');
    case 'resume':
      state.paused = false;
      break;
    case 'stop':
      state.leaving ||= !message.Drain;
  }
}

function wire(wiring) {
  for (const peer of wiring.Peers) self.meet(peer, wiring);
  for (const lane of wiring.Lanes) lanes.set(lane.Route, new Lane(self, lane));
  for (const outlet of wiring.Outlets) output.rewire(outlet);
  state.awaited = wiring.Awaited.length > 0;
  // With one sender, a round is answered by passing its end on.
  demand(start.Execution === 'Continuous' || lanes.size <= 1, 'UnsupportedFeature');
}

function receive(frame) {
  demand(lanes.has(frame.route), 'UndeclaredChannel');
  lanes.get(frame.route).receive(frame);
  state.seen++;
}

/** Does all that can be done without another frame. Returns whether that was the last. */
function work() {
  if (state.leaving) return true;
  for (const lane of lanes.values()) {
    while (lane.queue.length > 0) {
      if (!output.hasRoomFor(lane.queue[0].kind)) return false;
      const { kind, text } = lane.take();
      output.send(kind, text.toUpperCase());
    }
  }
  if (!state.awaited && ![...lanes.values()].some(({ open }) => open)) {
    output.send('end');
    return true;
  }
  if (start.ReportIdle && state.idleAt !== state.seen) control('idle', { Seen: state.seen });
  state.idleAt = state.seen;
  return false;
}

try {
  for await (const frame of frames()) {
    if (frame.kind === 'control') obey(frame.head);
    else receive(frame);
    if (start && !state.paused && work()) break;
  }
  control('done');
} catch ({ message }) {
  // The text of any other error could quote plaintext.
  control('failed', { Reason: /^[A-Z][A-Za-z]+$/.test(message) ? message : 'ModuleFailed' });
}
ignoreTheRest();
