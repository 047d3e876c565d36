import { once } from 'node:events';
import { createWebSocketStream, WebSocket } from 'ws';
import { randomUUID } from '../crypto/random.js';
import { parseJson } from '../encoding/json.js';
import { SECOND } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { type Reason, TrustError } from '../errors.js';
import { isControllerInstance, isModuleState } from '../generated/api.js';
import { Boundary } from '../party/boundary.js';
import { linkOver, Party, reportFailure } from '../party/party.js';
import type { WaitOptions } from '../party/ports.js';
import type { Verifier } from '../verify/verifier.js';
import { type Exchange, fetchBytes, opening, type TlsSettings, unavailable } from './http.js';

const NEEDS_TOKEN = 'it needs a token of the same tenant, with the scope "data"';
const LINK_REFUSALS: Readonly<Record<number, readonly [Reason, string]>> = {
  401: ['Unauthorized', NEEDS_TOKEN],
  403: ['Forbidden', NEEDS_TOKEN],
  404: ['NotFound', NEEDS_TOKEN],
  429: ['CapacityExceeded', 'try again later'],
};

export interface WorkflowTokens {
  /** With the scope `workflows`. */
  readonly token: string;
  /** With the scope `data`, and of the same tenant, if `token` lacks that scope. */
  readonly dataToken?: string;
}

/** A workflow in the service, with this process as its boundary: the service forwards what it cannot read. */
export interface RemoteRun {
  readonly id: string;
  write(port: string, value: unknown, options?: WaitOptions): Promise<void>;
  /** The next value, or undefined once the output has ended. */
  read(port: string, options?: WaitOptions): Promise<unknown>;
  exchange(inputs: Readonly<Record<string, unknown>>): Promise<Record<string, unknown>>;
  pause(): Promise<void>;
  resume(): Promise<void>;
  /** Closes the inputs, so that the outputs end. */
  end(): void;
  /** Lets the queues drain, and deletes the Controller instance. Outputs that fit in their queues can still be read. */
  stop(): Promise<void>;
}

interface Service {
  readonly url: string;
  readonly tls: TlsSettings | undefined;
  readonly verifier: Verifier;
}

export async function startRemoteRun(
  { url, tls, verifier }: Service,
  workflow: string,
  { token, dataToken = token }: WorkflowTokens,
): Promise<RemoteRun> {
  const base = `${url}/MPAI/AIFU`;
  const ask = (path: string, more: Exchange = {}): Promise<Uint8Array> =>
    fetchBytes(`${base}${path}`, { tls, token, ...more });
  const session = encodeURIComponent(
    validate(
      isControllerInstance,
      parseJson(await ask('/Controller', { body: {} })),
      'MalformedObject',
      'the answer',
    ).id,
  );
  const deleteSession = (): Promise<unknown> => ask(`/Controller/${session}`, { method: 'DELETE' });
  try {
    const linkName = randomUUID();
    const link = linkOver(await connect(`${base}/${session}/Link/${linkName}`, dataToken, tls));
    const joining = Party.join(link, (anchor) => {
      const verdict = verifier.verifyAnyObject(anchor);
      if (!verdict.valid) throw new TrustError(verdict.reason, verdict.message);
    });
    joining.catch((error) => reportFailure(link, error));
    const started = await ask(`/${session}/MODULE/Start`, {
      body: { module: workflow, link: linkName },
    }).catch((error) => {
      link.close();
      throw error;
    });
    const { id } = validate(isModuleState, parseJson(started), 'MalformedObject', 'the answer');
    const command = async (name: string): Promise<void> =>
      void (await ask(`/${session}/MODULE/${encodeURIComponent(id)}${name}`));
    const party = await joining;
    const boundary = new Boundary(party);
    void watch(party, () => command(''));
    return {
      id,
      write: (port, value, options) => boundary.write(port, value, options),
      read: (port, options) => boundary.read(port, options),
      exchange: (inputs) => boundary.exchange(inputs),
      pause: () => command('/Pause'),
      resume: () => command('/Resume'),
      end: () => void boundary.end(),
      stop: () => command('/Stop').finally(deleteSession),
    };
  } catch (error) {
    await deleteSession().catch(() => {});
    throw error;
  }
}

/** A link that closes before every output has been ended is a failure, whose reason the service may know. */
async function watch(party: Party, askState: () => Promise<void>): Promise<void> {
  const { link, changes } = party.shared;
  try {
    await party.listen();
    if (party.isDone) return;
    await askState();
    throw new TrustError('WorkflowStopped', 'the link closed before the end of the run');
  } catch (error) {
    reportFailure(link, error);
    changes.fail(error);
  }
}

async function connect(
  url: string,
  token: string,
  tls: TlsSettings | undefined,
): Promise<ReturnType<typeof createWebSocketStream>> {
  const socket = opening(
    () =>
      new WebSocket(url, {
        ca: tls?.ca,
        cert: tls?.cert,
        key: tls?.key,
        rejectUnauthorized: true,
        minVersion: 'TLSv1.3',
        headers: { authorization: `Bearer ${token}` },
        perMessageDeflate: false,
        handshakeTimeout: 30 * SECOND,
      }),
  );
  socket.once('unexpected-response', (_, { statusCode = 0 }) => {
    const [code, cure] = LINK_REFUSALS[statusCode] ?? ['Unavailable', 'a proxy must let WebSockets through'];
    socket.emit('error', new TrustError(code, `the link was refused with the status ${statusCode}; ${cure}`));
    socket.terminate();
  });
  socket.on('error', () => {});
  await once(socket, 'open').catch((error) => Promise.reject(unavailable(url, error)));
  return createWebSocketStream(socket);
}
