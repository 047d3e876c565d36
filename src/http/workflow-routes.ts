import { BYTES, typeOfValue } from '../party/values.js';
import type { Authority } from '../authority/authority.js';
import type { ControllerInstances } from '../controller/instances.js';
import { dataFromValue, valueFromData } from '../controller/port-data.js';
import type { Run } from '../controller/run.js';
import { formatTime, MINUTE } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import { isStartRequest } from '../generated/api.js';
import type { ModuleState } from '../generated/types.js';
import type { Limits } from '../limits.js';
import type { Port } from '../metadata/workflow.js';
import { type Call, Content, JSON_TYPE, type Route, TEXT_TYPE } from './route.js';

const BASE = '/MPAI/AIFU';
const MODULE = `${BASE}/{controller}/MODULE/{module}`;
const OK = new Content(TEXT_TYPE, 'OK');

/** MPAI as a Service. The service is the workflow's boundary: it seals inputs and opens outputs for the client. */
export function workflowRoutes(
  authority: Authority,
  instances: ControllerInstances,
  limits: Limits,
): Route[] {
  const onRun = (work: (run: Run, call: Call) => Promise<unknown>) => async (call: Call) => {
    const run = instances.run(call.param('controller'), call.param('module'));
    try {
      if (run.state === 'Failed') await run.finished;
      return (await work(run, call)) ?? stateOf(run, call);
    } catch (error) {
      throw run.state === 'Failed' ? stopped(error) : error;
    }
  };
  const routes: Omit<Route, 'access'>[] = [
    {
      method: 'POST',
      path: `${BASE}/Controller`,
      status: 201,
      response: 'ControllerInstance',
      summary: 'Create a Controller instance',
      handle: async () => ({
        anchor: (await authority.anchors.list({ edition: 'schema' })).anchors[0],
        id: instances.create(),
      }),
    },
    {
      method: 'DELETE',
      path: `${BASE}/Controller/{controller}`,
      response: 'text/plain',
      summary: 'Delete a Controller instance, and stop its workflows',
      handle: ({ param }) => instances.delete(param('controller')).then(() => OK),
    },
    {
      method: 'POST',
      path: `${BASE}/{controller}/MODULE/Start`,
      body: 'StartRequest',
      response: 'ModuleState',
      summary: 'Start a workflow',
      async handle(call) {
        const { module } = validate(isStartRequest, call.json(), 'MalformedRequest', 'the request');
        return stateOf(await instances.start(call.param('controller'), module), call);
      },
    },
    {
      method: 'GET',
      path: MODULE,
      response: 'ModuleState',
      summary: 'The state of a workflow',
      handle: onRun(async () => {}),
    },
    {
      method: 'GET',
      path: `${MODULE}/Pause`,
      response: 'ModuleState',
      summary: 'Pause a workflow',
      handle: onRun((run) => run.pause()),
    },
    {
      method: 'GET',
      path: `${MODULE}/Resume`,
      response: 'ModuleState',
      summary: 'Resume a workflow',
      handle: onRun((run) => run.resume()),
    },
    {
      method: 'GET',
      path: `${MODULE}/Stop`,
      response: 'text/plain',
      summary: 'Stop a workflow once its queues have drained; unread outputs are dropped',
      async handle({ param }) {
        const run = instances.run(param('controller'), param('module'));
        await instances.stop(param('controller'), run.id).catch((error) => Promise.reject(stopped(error)));
        return OK;
      },
    },
    {
      method: 'POST',
      path: `${MODULE}/Input/{dataType}/{portNumber}`,
      body: 'PortValue',
      bodyBytes: limits.messageBytes,
      response: 'text/plain',
      summary:
        'Write to an input: JSON, or for string and uint8[] the text or bytes under any other Content-Type',
      handle: onRun((run, call) => write(run, call, limits)),
    },
    {
      method: 'GET',
      path: `${MODULE}/Output/{dataType}/{portNumber}`,
      query: 'OutputQuery',
      response: 'PortValue',
      summary:
        'Read from an output: JSON, or a string as text with "Accept: text/plain"; 404 if nothing comes in time',
      handle: onRun(read),
    },
  ];
  return routes.map((route) => ({
    ...route,
    access: /\/(Input|Output)\//.test(route.path) ? 'data' : 'workflows',
  }));
}

async function write(run: Run, call: Call, limits: Limits): Promise<Content> {
  const [dataType, port] = portOf(run.workflow.inputs, call);
  const isJson = dataType !== BYTES && /^application\/json\b/i.test(call.headers['content-type'] ?? '');
  const value = isJson ? call.json() : valueFromData(dataType, call.bytes, limits);
  // The port may carry other types too, but the route names one.
  typeOfValue(port.name, [dataType], value);
  const full = new TrustError(
    'CapacityExceeded',
    'the queue stayed full or paused for a minute, and nothing was written; read the outputs, or resume',
  );
  await patiently(call, MINUTE, full, (signal) => run.write(port.name, value, { signal }));
  return OK;
}

async function read(run: Run, call: Call): Promise<Content> {
  const [, port] = portOf(run.workflow.outputs, call);
  const nothing = new TrustError('NotFound', `nothing has been produced on ${quote(port.name)}`);
  const value = await patiently(call, Number(call.query.timeout ?? MINUTE), nothing, (signal) =>
    run.read(port.name, { signal }),
  );
  if (value === undefined) throw nothing;
  if (value instanceof Uint8Array) return new Content('application/octet-stream', value);
  const asText = typeof value === 'string' && call.headers.accept?.startsWith('text/plain');
  return asText
    ? new Content(TEXT_TYPE, dataFromValue(value))
    : new Content(JSON_TYPE, JSON.stringify(value));
}

/** Waits until the time is up or the caller hangs up, and then throws `otherwise`. */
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
  return wait(patience.signal).finally(() => clearTimeout(timer));
}

function portOf(ports: readonly Port[], { param }: Call): [string, Port] {
  const [dataType, number] = [param('dataType'), param('portNumber')];
  const port = ports.find(
    (candidate) => candidate.dataTypes.includes(dataType) && String(candidate.number) === number,
  );
  if (port) return [dataType, port];
  const known = ports.flatMap((other) => other.dataTypes.map((type) => `${type}/${other.number}`));
  throw new TrustError(
    'NotFound',
    `there is no such port as ${quote(`${dataType}/${number}`)}; this side has ${known.join(', ')}`,
  );
}

function stateOf(run: Run, { param }: Call): ModuleState {
  const state = run.state === 'Suspended' ? 'PAUSED' : 'ACTIVE';
  return {
    controller: param('controller'),
    id: run.id,
    name: run.workflow.name,
    state,
    change: formatTime(run.changedAt),
  };
}

/** The run's reason must not read as a fault in the request that met it. */
function stopped(error: unknown): TrustError {
  const { code, message } = asRefusal(error);
  return new TrustError('WorkflowStopped', `the workflow has failed with ${code}: ${message}`);
}
