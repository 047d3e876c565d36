import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../encoding/json.js';
import { MINUTE } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import { checkSize } from '../../limits.js';
import { type Conversation, errorCodeOf, resultOf } from './conversation.js';
import { METHOD_NOT_FOUND, type Members } from './rpc.js';

export const LIST_CHANGED = 'notifications/tools/list_changed';
const MOST_LIST_BYTES = 8 * 1024 ** 2;
const MOST_TOOLS = 2048;
const LONGEST_NAME = 256;

/** All that the server says of it: its description and `_meta` reach a model or a page as its schemas do. */
export type Tool = Members & { readonly name: string };
type ToolList = Members & { readonly tools: readonly Tool[] };

/** The tools that the operator admitted. */
export interface Pin {
  /** Each in every form that was listed, since a server may suit its list to the client's capabilities. */
  readonly tools: readonly Tool[];
  /** The names that every client was offered. */
  readonly always: readonly string[];
  /** They may be called, and are not listed. */
  readonly hidden: readonly string[];
}

export function pinOf(lists: readonly (readonly Tool[])[], unlisted: readonly string[]): Pin {
  const all = lists.flat();
  const tools = all.filter((tool, index) => all.findIndex((other) => isSame(tool, other)) === index);
  const names = namesOf(tools);
  return {
    tools,
    always: names.filter((name) => lists.every((list) => list.some((tool) => tool.name === name))),
    hidden: [...new Set(unlisted)].filter((name) => !names.includes(name)),
  };
}

export function namesOf(tools: readonly Tool[]): string[] {
  return [...new Set(tools.map(({ name }) => name))];
}

export function checkPinned({ tools, hidden }: Pin, name: unknown): void {
  if (tools.some((tool) => tool.name === name) || hidden.some((other) => other === name)) return;
  const shown = typeof name === 'string' ? quote(name) : 'that';
  throw new TrustError('NotAuthorised', `${shown} is not among the tools that were admitted`);
}

/** The refusal names only what was pinned, since a new name is the server's own text. */
export function checkList({ tools, always }: Pin, listed: readonly Tool[]): void {
  const strange = listed.find((tool) => !tools.some((pinned) => isSame(pinned, tool)));
  const missing = always.find((name) => !listed.some((tool) => tool.name === name));
  if (strange && namesOf(tools).includes(strange.name))
    changed(`has changed the tool ${quote(strange.name)}`);
  if (strange) changed('lists a new tool');
  if (missing !== undefined) changed(`no longer lists the tool ${quote(missing)}`);
}

/** Every page of the server's list, as one. */
export async function listTools(server: Conversation): Promise<ToolList> {
  const tools: Tool[] = [];
  let [first, params, bytes]: [Members | undefined, Members, number] = [undefined, {}, 0];
  for (let pages = 1; pages <= MOST_TOOLS; pages++) {
    const response = await server.ask('tools/list', params);
    if (!first && errorCodeOf(response) === METHOD_NOT_FOUND) return { tools };
    const { nextCursor: cursor, ...page } = resultOf('tools/list', response);
    const text = JSON.stringify(page);
    bytes += Buffer.byteLength(text);
    checkSize("its server's list of tools", bytes, MOST_LIST_BYTES);
    // As it would come back from storage, where there is no -0 and no infinity.
    const listed: unknown = JSON.parse(text).tools;
    if (!Array.isArray(listed) || !listed.every(isTool))
      throw new TrustError('ProtocolViolation', "its server's list of tools is malformed");
    if (tools.length + listed.length > MOST_TOOLS) break;
    tools.push(...listed);
    first ??= page;
    if (!cursor) return { ...first, tools };
    params = { cursor };
  }
  throw new TrustError('LimitExceeded', `its server lists more than ${MOST_TOOLS} tools or pages`);
}

/** Holds a running server to its pin. */
export class PinGuard {
  readonly #server: Conversation;
  readonly #pin: Pin;
  #checkedAt = Number.NEGATIVE_INFINITY;
  #notices = 0;

  constructor(server: Conversation, pin: Pin) {
    this.#server = server;
    this.#pin = pin;
  }

  /** The server has said that its list has changed. */
  doubt(): void {
    this.#notices++;
    this.#checkedAt = Number.NEGATIVE_INFINITY;
  }

  /** Asks the server. @throws TrustError `ToolsChanged` */
  async list(): Promise<ToolList> {
    const notices = this.#notices;
    const list = await listTools(this.#server);
    checkList(this.#pin, list.tools);
    if (notices === this.#notices) this.#checkedAt = performance.now();
    return list;
  }

  /** The same, unless it was asked within the last minute and has announced nothing since. */
  async confirm(): Promise<void> {
    if (performance.now() - this.#checkedAt > MINUTE) await this.list();
  }
}

function isSame(one: Tool, other: Tool): boolean {
  return one.name === other.name && isDeepStrictEqual(one, other);
}

function isTool(value: unknown): value is Tool {
  return isObject(value) && typeof value.name === 'string' && value.name.length <= LONGEST_NAME;
}

function changed(how: string): never {
  throw new TrustError('ToolsChanged', `its server ${how}`);
}
