import { Socket } from 'node:net';

const KINDS = ['control', 'key-wrap', 'message', 'notice'];
const PREFIX_BYTES = 12;

const socket = new Socket({ fd: 3 });
socket.on('error', () => {}).on('close', () => process.exit());

/** Returns what the frame counts for against credit. */
export function send(kind, route, json, payload = Buffer.alloc(0)) {
  const head = Buffer.from(JSON.stringify(json));
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.set([1, KINDS.indexOf(kind)]);
  prefix.writeUInt16BE(route, 2);
  prefix.writeUInt32BE(head.length, 4);
  prefix.writeUInt32BE(payload.length, 8);
  socket.write(Buffer.concat([prefix, head, payload]));
  return head.length + payload.length;
}

export const control = (Type, members) => send('control', 0, { Type, ...members });

export async function* frames() {
  for (;;) {
    const prefix = await read(PREFIX_BYTES);
    const kind = KINDS[prefix[1]];
    if (prefix[0] !== 1 || !kind) throw new Error('ProtocolViolation');
    const head = JSON.parse(await read(prefix.readUInt32BE(4)));
    yield { kind, route: prefix.readUInt16BE(2), head, payload: await read(prefix.readUInt32BE(8)) };
  }
}

/** Reads on without looking, in order to notice the close. */
export function ignoreTheRest() {
  socket.resume();
}

async function read(count) {
  if (count === 0) return Buffer.alloc(0);
  const parts = [];
  for (let missing = count; missing > 0; ) {
    const part = socket.read(Math.min(missing, socket.readableLength));
    if (part) {
      parts.push(part);
      missing -= part.length;
    } else await new Promise((resolve) => socket.once('readable', resolve));
  }
  return Buffer.concat(parts);
}
