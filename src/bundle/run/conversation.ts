import { randomUUID } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { isObject } from '../../encoding/json.js';
import { orInternalError, TrustError } from '../../errors.js';
import { Changes } from '../../waiting.js';
import {
  errorLine,
  type Id,
  lineOf,
  METHOD_NOT_FOUND,
  type Members,
  type Message,
  readLines,
  readMessage,
  writeLine,
} from './rpc.js';

const PROTOCOL_VERSION = '2025-11-25';

/** Our side of the pipe to a server. No error from here holds any of the server's words. */
export class Conversation {
  /** Why nothing more will be heard: `ModuleFailed` if the server has hung up. It never rejects. */
  readonly ended: Promise<TrustError>;
  /** Gets all but the answers to `ask`, one at a time. By default the server's requests are declined. */
  heard: (message: Message) => Promise<void> | void = (message) => this.decline(message);
  readonly #stream: Duplex;
  readonly #answers = new Map<Id | undefined, Members | false>();
  readonly #changes = new Changes();

  constructor(stream: Duplex, lineBytes: number) {
    this.#stream = stream.on('error', () => {});
    this.ended = this.#listen(lineBytes).catch(orInternalError);
    void this.ended.then((why) => this.#changes.fail(why));
  }

  send(line: string): Promise<void> {
    return writeLine(this.#stream, line);
  }

  /** The whole response, with its `result` or `error`. */
  async ask(method: string, params: Members = {}): Promise<Members> {
    // No ID of a client whose messages pass here can be the same.
    const id = randomUUID();
    this.#answers.set(id, false);
    void this.send(lineOf({ id, method, params }));
    try {
      return await this.#changes.until(() => this.#answers.get(id) ?? false);
    } catch (error) {
      // A server may answer and hang up in one breath.
      const answer = this.#answers.get(id);
      if (answer) return answer;
      throw error;
    } finally {
      this.#answers.delete(id);
    }
  }

  async initialize(capabilities: Members = {}): Promise<void> {
    const clientInfo = { name: 'mpai-ptf', version: '1' };
    const params = { protocolVersion: PROTOCOL_VERSION, capabilities, clientInfo };
    resultOf('initialize', await this.ask('initialize', params));
    await this.send(lineOf({ method: 'notifications/initialized' }));
  }

  async decline({ id, method }: Message): Promise<void> {
    if (id === undefined || method === undefined) return;
    await this.send(
      method === 'ping' ? lineOf({ id, result: {} }) : errorLine(id, METHOD_NOT_FOUND, 'Method not found'),
    );
  }

  async #listen(lineBytes: number): Promise<TrustError> {
    for await (const line of readLines(this.#stream, lineBytes)) {
      // Many servers print a greeting or a log among their messages.
      const message = readMessage(line);
      if (!message) continue;
      if (message.method === undefined && this.#answers.has(message.id)) {
        this.#answers.set(message.id, message.json);
        this.#changes.notify();
      } else await this.heard(message);
    }
    return new HangUp();
  }
}

/** Whoever started the server can tell how it ended. */
export class HangUp extends TrustError {
  constructor() {
    super('ModuleFailed', 'its server has hung up');
  }
}

export function errorCodeOf({ error }: Members): number | undefined {
  return isObject(error) && typeof error.code === 'number' ? error.code : undefined;
}

export function resultOf(method: string, response: Members): Members {
  if (isObject(response.result)) return response.result;
  const code = errorCodeOf(response);
  throw new TrustError(
    'ProtocolViolation',
    `its server answered ${method} with ${code === undefined ? 'no result' : `the error ${code}`}`,
  );
}
