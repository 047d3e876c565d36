// JSON-RPC as MCP carries it over a pipe: one message a line.
import type { Readable, Writable } from 'node:stream';
import { isObject, parseJson } from '../../encoding/json.js';
import { TrustError } from '../../errors.js';
import { checkSize } from '../../limits.js';

export const INVALID_REQUEST = -32600;
export const METHOD_NOT_FOUND = -32601;
export const INVALID_PARAMS = -32602;
export const INTERNAL_ERROR = -32603;

const MEMBERS = ['jsonrpc', 'id', 'method', 'params', 'result', 'error'];

export type Id = string | number;
export type Members = Record<string, unknown>;

/** A request has an `id` and a `method`, a notification only the second, and a response only the first. */
export interface Message {
  readonly id: Id | undefined;
  readonly method: string | undefined;
  readonly params: Members;
  readonly json: Members;
  /** The line to pass on. */
  readonly text: string;
}

/** Ends with the stream, however that ends. Throws `LimitExceeded` as soon as a line is too long. */
export async function* readLines(input: Readable, mostBytes: number): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  let length = 0;
  const add = (part: Buffer): void => {
    length += part.length;
    checkSize('a line', length, mostBytes);
    parts.push(part);
  };
  try {
    for await (const chunk of input as AsyncIterable<Buffer>) {
      let start = 0;
      for (let end = chunk.indexOf('\n'); end !== -1; end = chunk.indexOf('\n', start)) {
        add(chunk.subarray(start, end));
        const line = Buffer.concat(parts).toString();
        [parts, length, start] = [[], 0, end + 1];
        yield line;
      }
      add(chunk.subarray(start));
    }
  } catch (error) {
    if (error instanceof TrustError) throw error;
  }
  if (length > 0) yield Buffer.concat(parts).toString();
}

/** Undefined for whatever is not plainly one request, notification or response, such as a batch. */
export function readMessage(line: string): Message | undefined {
  const { json, text } = parse(line) ?? {};
  if (!isObject(json) || text === undefined || json.jsonrpc !== '2.0') return undefined;
  const { id, method, params } = json;
  const kinds = ['method', 'result', 'error'].filter((name) => name in json);
  if (kinds.length !== 1 || (method ?? id) === undefined) return undefined;
  if (id !== undefined && typeof id !== 'string' && typeof id !== 'number') return undefined;
  if (method !== undefined && typeof method !== 'string') return undefined;
  const message = { id, method, params: isObject(params) ? params : {}, json, text };
  const isAmbiguous =
    hasLookAlike(json, MEMBERS) || (method === 'tools/call' && hasLookAlike(message.params, ['name']));
  return isAmbiguous ? undefined : message;
}

/** Some readers, such as Go's, match the names of members in any case. */
function hasLookAlike(members: Members, names: readonly string[]): boolean {
  return Object.keys(members).some(
    (key) => !names.includes(key) && names.includes(key.toUpperCase().toLowerCase()),
  );
}

/** A line goes on as it came, with every digit, unless the next reader might make something else of it. */
function parse(line: string): { json: unknown; text: string } | undefined {
  try {
    const json: unknown = JSON.parse(line);
    // Some readers end a line at a carriage return, which in JSON can only be white space.
    return { json, text: isStrict(line) ? line.replaceAll('\r', ' ') : JSON.stringify(json) };
  } catch {
    return undefined;
  }
}

function isStrict(line: string): boolean {
  try {
    parseJson(line, { maxBytes: Number.POSITIVE_INFINITY });
    return true;
  } catch {
    return false;
  }
}

export function lineOf(members: Members): string {
  return JSON.stringify({ jsonrpc: '2.0', ...members });
}

export function errorLine(id: Id | null, code: number, message: string): string {
  return lineOf({ id, error: { code, message } });
}

/** Resolves once the line has left this process, or the pipe has broken, so a slow reader holds up its sender. */
export function writeLine(output: Writable, text: string): Promise<void> {
  return new Promise((resolve) => (output.writable ? output.write(`${text}\n`, () => resolve()) : resolve()));
}
