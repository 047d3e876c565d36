import type { Gateway } from '../controller/gateway.js';
import { dataFromValue, valueFromData } from '../controller/port-data.js';
import { MINUTE } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { Limits } from '../limits.js';
import type { Port } from '../metadata/workflow.js';
import { BYTES, typeOfValue } from '../party/values.js';
import { type Call, Content, JSON_TYPE, TEXT_TYPE } from './route.js';

// The data plane for plain clients: the service plays the boundary, and seals and opens for them.

export async function writePort(gateway: Gateway, call: Call, limits: Limits): Promise<void> {
  const { port, dataTypes } = portOf(gateway.run.workflow.inputs, call);
  const [first = ''] = dataTypes;
  const isJson =
    first !== BYTES && /^(application\/json|MPAI\/port-data)\b/i.test(call.headers['content-type'] ?? '');
  const value = isJson ? call.json() : valueFromData(first, call.bytes, limits);
  typeOfValue(port.name, dataTypes, value);
  const full = new TrustError(
    'CapacityExceeded',
    'the queue stayed full or paused for a minute, and nothing was written; read the outputs, or resume',
  );
  await patiently(call, MINUTE, full, (signal) => gateway.write(port.name, value, { signal }));
}

export async function readPort(gateway: Gateway, call: Call): Promise<Content> {
  const { port } = portOf(gateway.run.workflow.outputs, call);
  const nothing = new TrustError('NotFound', `nothing has been produced on ${quote(port.name)}`);
  const value = await patiently(call, Number(call.query.timeout ?? MINUTE), nothing, (signal) =>
    gateway.read(port.name, { signal }),
  );
  if (value === undefined) throw nothing;
  if (value instanceof Uint8Array) return new Content('application/octet-stream', value);
  const asText = typeof value === 'string' && call.headers.accept?.startsWith('text/plain');
  return asText
    ? new Content(TEXT_TYPE, dataFromValue(value))
    : new Content(JSON_TYPE, JSON.stringify(value));
}

/** Waits until the time is up or the caller hangs up, and then throws `otherwise`; or until its token is refused. */
async function patiently<T>(
  call: Call,
  ms: number,
  otherwise: TrustError,
  wait: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const patience = new AbortController();
  const giveUp = (): void => patience.abort(otherwise);
  const timer = setTimeout(giveUp, ms);
  const hangUp = call.hangUp();
  if (hangUp.aborted) giveUp();
  hangUp.addEventListener('abort', giveUp);
  const stopWatching = call.watchToken((error) => patience.abort(error));
  return wait(patience.signal).finally(() => {
    clearTimeout(timer);
    stopWatching();
  });
}

/** By `<type>/<number>`, or in one segment by its name or `<type>[:<number>]`. Naming a type admits that type only. */
function portOf(ports: readonly Port[], { param }: Call): { port: Port; dataTypes: readonly string[] } {
  const named = ports.find(({ name }) => name === param('port'));
  if (named) return { port: named, dataTypes: named.dataTypes };
  const [, dataType = param('dataType'), number = param('portNumber') || '1'] =
    /^(.+?)(?::(\d+))?$/s.exec(param('port')) ?? [];
  const port = ports.find(
    (candidate) => candidate.dataTypes.includes(dataType) && String(candidate.number) === number,
  );
  if (port) return { port, dataTypes: [dataType] };
  const known = ports.flatMap((other) => other.dataTypes.map((type) => `${type}/${other.number}`));
  throw new TrustError(
    'NotFound',
    `there is no such port as ${quote(`${dataType}/${number}`)}; this side has ${known.join(', ')}`,
  );
}
