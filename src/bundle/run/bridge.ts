// Makes a remote server look like one on standard input and output. It runs where a bundle's server would, so
// the process that has the network and the headers has no key.
import { SSEClientTransport, SseError } from '@modelcontextprotocol/sdk/client/sse.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import type { JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { Changes } from '../../waiting.js';
import type { Address } from './remote.js';
import { errorLine, type Id, readLines, readMessage, writeLine } from './rpc.js';

const BAD_GATEWAY = 502;

const { type, url, headers }: Address = JSON.parse(process.env.REMOTE ?? '');
const address = new URL(url);
const options = { requestInit: { headers }, fetch: fetchFromOrigin };
const transport =
  type === 'sse'
    ? new SSEClientTransport(address, options)
    : new StreamableHTTPClientTransport(address, options);
/** The method of each request that has not been answered. */
const pending = new Map<Id | undefined, string>();
const changes = new Changes();

function fetchFromOrigin(target: string | URL, init?: RequestInit): Promise<Response> {
  if (new URL(target).origin !== address.origin) throw new Error('that is not the configured address');
  return fetch(target, { ...init, redirect: 'manual' });
}

async function answer(id: Id | undefined, line: string): Promise<void> {
  await writeLine(process.stdout, line);
  pending.delete(id);
  changes.notify();
}

/** An error's text may quote the address or a header, so only the HTTP status is told. */
async function failed(id: Id | undefined, error: unknown): Promise<void> {
  const { code } = error as { code?: unknown };
  const status = typeof code === 'number' && code >= 300 ? code : BAD_GATEWAY;
  if (id !== undefined) await answer(id, errorLine(id, status, `the remote server failed (HTTP ${status})`));
}

transport.onmessage = (message) => {
  const id = 'method' in message ? undefined : message.id;
  if ('result' in message && pending.get(id) === 'initialize')
    transport.setProtocolVersion(String(message.result.protocolVersion));
  void answer(id, JSON.stringify(message));
};
const started = transport.start().then(() => {
  // A new stream would be a new session, which nobody has initialised.
  transport.onerror = (error) => error instanceof SseError && process.exit(1);
});
started.catch(() => {});

for await (const line of readLines(process.stdin, Number.POSITIVE_INFINITY)) {
  const { id, method, params, json } = readMessage(line) ?? {};
  const request = method === undefined ? undefined : id;
  if (request !== undefined) pending.set(request, String(method));
  if (method === 'notifications/cancelled') pending.delete(params?.requestId as Id);
  const sent = started
    .then(() => transport.send(json as JSONRPCMessage))
    .catch((error) => failed(request, error));
  // Sending a request can last until its answer. All else keeps its order.
  if (request === undefined) await sent;
}
await changes.until(() => pending.size === 0);
if ('terminateSession' in transport) await transport.terminateSession().catch(() => {});
process.exit();
