import type { Readable, Writable } from 'node:stream';
import { isObject } from '../../encoding/json.js';
import { asRefusal, orInternalError, type TrustError } from '../../errors.js';
import { Turns } from '../../waiting.js';
import type { Conversation } from './conversation.js';
import { checkHost } from './needs.js';
import { checkPinned, LIST_CHANGED, type Pin, PinGuard } from './pin.js';
import {
  errorLine,
  type Id,
  INTERNAL_ERROR,
  INVALID_PARAMS,
  INVALID_REQUEST,
  lineOf,
  type Message,
  readLines,
  readMessage,
  writeLine,
} from './rpc.js';

/** In each direction. */
const MOST_PENDING = 256;
const CANCELLED = 'notifications/cancelled';

export interface Client {
  readonly input: Readable;
  readonly output: Writable;
}

interface Rules {
  readonly pin: Pin;
  /** The extensions that the client must announce. */
  readonly needs: readonly string[];
  readonly lineBytes: number;
  /** Throws unless messages may pass now. */
  checkStanding(): void;
  /** The call waits until this has resolved. */
  recordCall(tool: string, refusal?: TrustError): Promise<void>;
  /** Hears why the session cannot go on. */
  fail(error: unknown): void;
}

/** Stands between an MCP client and a server. It answers `tools/list`, guards `tools/call`, and passes on the rest. */
export class McpProxy {
  readonly #client: Client;
  readonly #server: Conversation;
  readonly #rules: Rules;
  readonly #guard: PinGuard;
  /** Keeps the client's requests and notifications in order while one waits for a check. */
  readonly #turns = new Turns();
  /** By ID, whether the request has been passed on. The server may answer no other: it could guess the ID of a `tools/list`. */
  readonly #clientAwaits = new Map<unknown, boolean>();
  readonly #serverAwaits = new Set<unknown>();
  #inLine = 0;
  #isInitialized = false;
  #isNoticeInLine = false;
  #isClosed = false;

  constructor(client: Client, server: Conversation, rules: Rules) {
    this.#client = client;
    this.#server = server;
    this.#rules = rules;
    this.#guard = new PinGuard(server, rules.pin);
    server.heard = (message) => this.#fromServer(message);
  }

  /** Resolves when the client has hung up, and all that it sent has been passed on. */
  async listen(): Promise<void> {
    for await (const line of readLines(this.#client.input, this.#rules.lineBytes)) {
      const message = readMessage(line);
      if (message) await this.#fromClient(message);
      else if (line.trim())
        await this.#toClient(errorLine(null, INVALID_REQUEST, 'one JSON-RPC message is due'));
    }
    await this.#turns.take(async () => {});
  }

  /** Nothing passes after this. Each request that is still open gets the reason. */
  close({ code, message }: TrustError): void {
    for (const id of this.#clientAwaits.keys())
      void this.#toClient(errorLine(id as Id, INTERNAL_ERROR, `${code}: ${message}`));
    this.#isClosed = true;
  }

  async #fromClient(message: Message): Promise<void> {
    const { id, method, text } = message;
    // An answer does not wait in line: the server may need it before it will list its tools.
    if (method === undefined) return this.#serverAwaits.delete(id) ? this.#toServer(text) : undefined;
    if (id !== undefined) {
      if (this.#clientAwaits.size >= MOST_PENDING || this.#clientAwaits.has(id))
        return this.#toClient(tooMany(id));
      this.#clientAwaits.set(id, false);
    }
    const turn = this.#inTurn(() => this.#pass(message));
    if (this.#inLine > 2 * MOST_PENDING) await turn;
  }

  async #pass({ id, method, params, text }: Message): Promise<void> {
    if (method === 'tools/list') return this.#answer(id, lineOf({ id, result: await this.#guard.list() }));
    const refusal =
      method === 'tools/call'
        ? await this.#judgeCall(params.name)
        : method === 'initialize' && this.#judgeClient(params.capabilities);
    if (refusal)
      return this.#answer(id, errorLine(id ?? null, INVALID_PARAMS, `${refusal.code}: ${refusal.message}`));
    if (method === CANCELLED) this.#clientAwaits.delete(params.requestId);
    if (this.#clientAwaits.has(id)) this.#clientAwaits.set(id, true);
    await this.#toServer(text);
    if (method !== 'notifications/initialized') return;
    this.#isInitialized = true;
    await this.#guard.confirm();
  }

  async #judgeCall(name: unknown): Promise<TrustError | undefined> {
    const refusal = refusalOf(() => checkPinned(this.#rules.pin, name));
    if (!refusal) await this.#guard.confirm();
    this.#rules.checkStanding();
    await this.#rules.recordCall(typeof name === 'string' ? name : '', refusal);
    return refusal;
  }

  #judgeClient(capabilities: unknown): TrustError | undefined {
    const { extensions } = isObject(capabilities) ? capabilities : {};
    return refusalOf(() => checkHost(this.#rules.needs, isObject(extensions) ? Object.keys(extensions) : []));
  }

  async #fromServer({ id, method, params, text }: Message): Promise<void> {
    this.#rules.checkStanding();
    // An answer that nobody awaits could pass, with a lenient client, for that to another request.
    if (method === undefined) return this.#clientAwaits.get(id) ? this.#answer(id, text) : undefined;
    if (method === LIST_CHANGED) return this.#hearOfChange();
    if (method === CANCELLED) this.#serverAwaits.delete(params.requestId);
    if (id !== undefined) {
      if (this.#serverAwaits.size >= MOST_PENDING) return this.#toServer(tooMany(id));
      this.#serverAwaits.add(id);
    }
    return this.#toClient(text);
  }

  #hearOfChange(): void {
    this.#guard.doubt();
    if (!this.#isInitialized || this.#isNoticeInLine) return;
    this.#isNoticeInLine = true;
    void this.#inTurn(async () => {
      this.#isNoticeInLine = false;
      await this.#guard.confirm();
      await this.#toClient(lineOf({ method: LIST_CHANGED }));
    });
  }

  async #inTurn(task: () => Promise<void>): Promise<void> {
    this.#inLine++;
    await this.#turns.take(async () => {
      try {
        if (!this.#isClosed) await task();
      } catch (error) {
        this.#rules.fail(orInternalError(error));
      }
    });
    this.#inLine--;
  }

  async #answer(id: Id | undefined, line: string): Promise<void> {
    if (this.#clientAwaits.delete(id)) await this.#toClient(line);
  }

  async #toServer(line: string): Promise<void> {
    this.#rules.checkStanding();
    if (!this.#isClosed) await this.#server.send(line);
  }

  async #toClient(line: string): Promise<void> {
    if (!this.#isClosed) await writeLine(this.#client.output, line);
  }
}

function tooMany(id: Id): string {
  return errorLine(
    id,
    INVALID_REQUEST,
    `CapacityExceeded: ${MOST_PENDING} requests may be open, each with its own ID`,
  );
}

function refusalOf(check: () => void): TrustError | undefined {
  try {
    return void check();
  } catch (error) {
    return asRefusal(error);
  }
}
