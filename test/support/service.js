import { onTestFinished } from 'vitest';
import { startServer } from '../../src/http/server.js';
import { manualClock, tempFolder } from './index.js';

export const TOKEN = 'the-administrator-$$-$&-token';

/** Calls a service. A body that is neither text nor bytes is sent as JSON; `token: null` sends none. */
export function clientOf(url) {
  return async (method, path, body, { token = TOKEN, headers } = {}) => {
    const response = await fetch(url + path, {
      method,
      body: typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const text = await response.text();
    const type = response.headers.get('content-type')?.split(';')[0];
    return {
      status: response.status,
      headers: response.headers,
      type,
      text,
      body: /[/+]json$/.test(type) ? JSON.parse(text) : text,
    };
  };
}

/** A service in this process, on a free loopback port. */
export async function startService({ data = tempFolder(), clock = manualClock(), ...options } = {}) {
  const log = [];
  const server = await startServer({
    data,
    clock,
    adminToken: TOKEN,
    log: { write: (line) => log.push(line) },
    ...options,
  });
  onTestFinished(() => server.close());
  return { ...server, data, clock, log, call: clientOf(server.url) };
}

/** Subscribes to the revocation stream. Returns the function that awaits its next event. */
export async function followRevocations(url) {
  const response = await fetch(`${url}/v1/revocations/stream`);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = '';
  return async () => {
    while (!text.includes('\n\n')) {
      const { done, value } = await reader.read();
      if (done) throw new Error('the stream has ended');
      text += value;
    }
    const [whole, event, data] = /^event: (.*)\ndata: (.*)\n\n/.exec(text);
    text = text.slice(whole.length);
    return { event, ...JSON.parse(data) };
  };
}
