import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { generate, type Packet as Message, type ParsedPacket, parse } from 'coap-packet';
import { makeRoom } from '../../cache.js';
import { randomBytes } from '../../crypto/random.js';
import { unlessAborted } from '../../waiting.js';
import { BACKLOG, type Route, type Transport } from '../transport.js';
import { Assembly, BLOCK_BYTES, writeBlock } from './coap-blocks.js';
import { Outbox } from './outbox.js';

// Each packet is one POST, in either direction between the same two ports. Only the codec of the `coap`
// package is used, since its server keeps unfinished requests without any bound.

const POST = '0.02';
const CONTINUE = '2.31';
/** RFC 9175. The codec has no name for it. */
const REQUEST_TAG = '292';
/** RFC 7967: no response of any class is wanted. */
const NO_RESPONSE = { name: 'No-Response', value: Buffer.of(26) };
const WAITS_MS = [500, 1000, 2000];
const PARALLEL_TRANSFERS = 8;
const MOST_ROUTES = 1024;

interface Remote {
  readonly address: string;
  readonly port: number;
}

interface Path extends Route {
  readonly outbox: Outbox;
  widen(): void;
}

export const listen: Transport['listen'] = async (at, _, receive, signal) => {
  const { address, family } = await unlessAborted(lookup(at.host), signal);
  /** The one that was used last comes last. */
  const paths = new Map<string, Path>();
  const node = new CoapNode(family, (packet, from) => {
    const path = paths.get(nameOf(from)) ?? node.pathTo(from);
    paths.delete(nameOf(from));
    makeRoom(paths, MOST_ROUTES);
    paths.set(nameOf(from), path);
    receive(packet, path);
  });
  return { port: await node.bind({ address, port: at.port }), close: () => node.close([...paths.values()]) };
};

export const connect: Transport['connect'] = async (to, _, receive, signal) => {
  const { address, family } = await unlessAborted(lookup(to.host), signal);
  const node = new CoapNode(family, receive);
  const path = node.pathTo(await node.connect({ address, port: to.port }));
  path.widen();
  return { send: path.send, ended: node.ended, close: () => node.close([path]) };
};

/** A client and a server on one UDP socket. */
class CoapNode {
  readonly ended: Promise<void>;
  readonly #socket: Socket;
  readonly #receive: (packet: Buffer, from: Remote) => void;
  readonly #assembly = new Assembly();
  /** By remote and token: who waits for a response code. */
  readonly #asked = new Map<string, (code?: string) => void>();
  #messageId = randomBytes(2).readUInt16BE();
  #connected = false;
  #closed = false;

  constructor(family: number, receive: (packet: Buffer, from: Remote) => void) {
    this.#socket = createSocket({ type: family === 6 ? 'udp6' : 'udp4' });
    this.#receive = receive;
    this.ended = new Promise((resolve) => this.#socket.once('close', resolve));
    this.#socket.on('error', () => {});
    this.#socket.on('message', (datagram, from) => {
      const message = from.port !== 0 && read(datagram);
      if (message) this.#handle(message, from);
    });
  }

  /** Returns the port. */
  async bind({ address, port }: Remote): Promise<number> {
    this.#socket.bind(port, address);
    await this.#opened('listening');
    return this.#socket.address().port;
  }

  /** From then on it hears nobody else. Returns the remote as datagrams will name it. */
  async connect({ address, port }: Remote): Promise<Remote> {
    this.#connected = true;
    this.#socket.connect(port, address);
    await this.#opened('connect');
    return this.#socket.remoteAddress();
  }

  pathTo(remote: Remote): Path {
    const outbox = new Outbox(PARALLEL_TRANSFERS);
    let backlog: number = BACKLOG.stranger;
    return {
      outbox,
      send: (packet) => outbox.add(packet, backlog, () => this.#post(Buffer.from(packet), remote)),
      widen() {
        backlog = BACKLOG.peer;
      },
    };
  }

  async close(paths: readonly Path[]): Promise<void> {
    await Promise.all(paths.map(({ outbox }) => outbox.drain()));
    if (!this.#closed) this.#socket.close();
    this.#closed = true;
    for (const answer of this.#asked.values()) answer();
    await this.ended;
  }

  async #opened(event: string): Promise<void> {
    await once(this.#socket, event).catch((error) => {
      this.#socket.close();
      throw error;
    });
  }

  /** A packet of one block is sent once and unconfirmed, so a forged source address gains no more than it sent. */
  async #post(packet: Buffer, to: Remote): Promise<void> {
    if (packet.length <= BLOCK_BYTES)
      return this.#send(
        { code: POST, messageId: this.#nextId(), options: [NO_RESPONSE], payload: packet },
        to,
      );
    const tag = randomBytes(7);
    for (let number = 0; number * BLOCK_BYTES < packet.length; number++) {
      const end = (number + 1) * BLOCK_BYTES;
      const options = [
        { name: 'Block1', value: writeBlock(number, end < packet.length) },
        { name: REQUEST_TAG, value: tag },
      ];
      const token = Buffer.concat([tag, Buffer.of(number)]);
      if (
        (await this.#ask(token, { options, payload: packet.subarray(end - BLOCK_BYTES, end) }, to)) !==
        CONTINUE
      )
        return;
    }
  }

  /** The response's code, or undefined if none comes. */
  #ask(token: Buffer, content: Message, to: Remote): Promise<string | undefined> {
    const request = { ...content, code: POST, confirmable: true, messageId: this.#nextId(), token };
    const key = exchangeOf(to, token);
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      const answer = (code?: string): void => {
        clearTimeout(timer);
        this.#asked.delete(key);
        resolve(code);
      };
      const attempt = (count: number): void => {
        if (this.#closed || count === WAITS_MS.length) answer();
        else {
          timer = setTimeout(attempt, WAITS_MS[count], count + 1);
          void this.#send(request, to);
        }
      };
      this.#asked.set(key, answer);
      attempt(0);
    });
  }

  #handle(message: ParsedPacket, from: Remote): void {
    if (message.ack || message.reset) this.#asked.get(exchangeOf(from, message.token))?.(message.code);
    else this.#serve(message, from);
  }

  #serve(message: ParsedPacket, from: Remote): void {
    const { code, confirmable, messageId, token, payload } = message;
    const option = (name: string): Buffer | undefined =>
      message.options.find((one) => one.name === name)?.value;
    const block = option('Block1');
    const transfer = exchangeOf(from, option(REQUEST_TAG)?.subarray(0, 8));
    const outcome: { code: string; packet?: Buffer } =
      code !== POST
        ? { code: '4.05' }
        : block
          ? this.#assembly.add(transfer, block, payload)
          : { code: '2.04', packet: payload };
    const options = block && outcome.code.startsWith('2') ? [{ name: 'Block1', value: block }] : [];
    if (confirmable)
      void this.#send(
        code === '0.00'
          ? { code, reset: true, messageId }
          : { code: outcome.code, ack: true, messageId, token, options },
        from,
      );
    if (outcome.packet) this.#receive(outcome.packet, from);
  }

  #send(message: Message, { address, port }: Remote): Promise<void> {
    return new Promise((resolve) => {
      if (this.#closed) resolve();
      else if (this.#connected) this.#socket.send(generate(message), () => resolve());
      else this.#socket.send(generate(message), port, address, () => resolve());
    });
  }

  #nextId(): number {
    this.#messageId = (this.#messageId + 1) % 2 ** 16;
    return this.#messageId;
  }
}

function read(datagram: Buffer): ParsedPacket | undefined {
  try {
    const message = parse(datagram);
    return message.token.length <= 8 && message.payload.length <= BLOCK_BYTES ? message : undefined;
  } catch {
    return undefined;
  }
}

function nameOf({ address, port }: Remote): string {
  return `${address} ${port}`;
}

function exchangeOf(remote: Remote, mark: Buffer | undefined): string {
  return `${nameOf(remote)} ${mark?.toString('hex')}`;
}
