import type { Authority } from '../authority/authority.js';
import { request } from '../authority/caller.js';
import type { Gateway } from '../controller/gateway.js';
import type { Run } from '../controller/run.js';
import type { Sessions, Ticket } from '../controller/sessions.js';
import { WorkflowFault } from '../controller/workflow-fault.js';
import { formatTime } from '../encoding/time.js';
import { asRefusal, TrustError } from '../errors.js';
import { isControllerRequest, isStartRequest } from '../generated/api.js';
import type { ModuleState } from '../generated/types.js';
import type { Limits } from '../limits.js';
import { readIdentity } from '../objects/identity.js';
import { checkIdentity } from '../verify/identity.js';
import { readPort, writePort } from './port-data.js';
import { type Call, Content, type Route, TEXT_TYPE } from './route.js';

const BASE = '/MPAI/AIFU';
const OK = new Content(TEXT_TYPE, 'OK');

/** MPAI as a Service. The scope `workflows` is its control plane, and `data` its data plane; neither reaches the other. */
export function workflowRoutes(authority: Authority, sessions: Sessions, limits: Limits): Route[] {
  return [
    {
      method: 'GET',
      path: `${BASE}/Workflows`,
      access: 'workflows',
      response: 'WorkflowList',
      summary: 'The workflows that can be started',
      handle: () => sessions.discover(),
    },
    {
      method: 'POST',
      path: `${BASE}/Controller`,
      access: 'workflows',
      body: 'ControllerRequest',
      bodyOptional: true,
      status: 201,
      response: 'ControllerInstance',
      summary: 'Create a Controller instance',
      async handle({ json, tenant }) {
        checkProof(request(isControllerRequest, json()).Proof);
        return {
          anchor: (await authority.anchors.list({ edition: 'schema' })).anchors[0],
          id: sessions.create(tenant),
        };
      },
    },
    {
      method: 'DELETE',
      path: `${BASE}/Controller/{controller}`,
      access: 'workflows',
      response: 'text/plain',
      summary: 'Delete a Controller instance, and stop its workflows',
      handle: (call) => sessions.delete(ticketOf(call)).then(() => OK),
    },
    {
      method: 'GET',
      path: `${BASE}/{controller}/Link/{link}`,
      access: 'data',
      response: 'application/octet-stream',
      summary: "A WebSocket on which the client plays a workflow's boundary, and so seals from end to end",
      upgrade(call) {
        const take = sessions.expectLink(ticketOf(call), call.param('link'));
        return (stream) => {
          take(stream);
          stream.once(
            'close',
            call.watchToken(() => stream.destroy()),
          );
        };
      },
      handle() {
        throw new TrustError('MalformedRequest', 'this route is a WebSocket');
      },
    },
    // MPAI's earlier clients say AIW for MODULE, and name a port in one segment.
    ...runRoutes(sessions, limits, 'MODULE', ['{dataType}/{portNumber}', '{port}']),
    ...runRoutes(sessions, limits, 'AIW', ['{port}']),
  ];
}

function runRoutes(sessions: Sessions, limits: Limits, word: string, portForms: readonly string[]): Route[] {
  const path = `${BASE}/{controller}/${word}/{module}`;
  const onRun = (work: (gateway: Gateway, call: Call) => Promise<unknown>) => (call: Call) =>
    sessions.onRun(ticketOf(call), call.param('module'), async (gateway) => {
      const { run } = gateway;
      try {
        const answer = await work(gateway, call);
        if (run.state === 'Failed') await run.finished;
        return answer ?? stateOf(run, call);
      } catch (error) {
        if (run.state !== 'Failed') throw error;
        const { code, message } = await run.finished.then(() => asRefusal(error), asRefusal);
        throw new WorkflowFault('WorkflowStopped', `the workflow has failed with ${code}: ${message}`);
      }
    });
  const control = (suffix: string, summary: string, work: (run: Run) => Promise<void>): Route => ({
    method: 'GET',
    path: `${path}${suffix}`,
    access: 'workflows',
    response: 'ModuleState',
    summary,
    handle: onRun(({ run }) => work(run)),
  });
  return [
    {
      method: 'POST',
      path: `${BASE}/{controller}/${word}/Start`,
      access: 'workflows',
      body: 'StartRequest',
      response: 'ModuleState',
      summary: 'Start a workflow',
      async handle(call) {
        const { module, link } = request(isStartRequest, call.json());
        return stateOf((await sessions.start(ticketOf(call), module, link, call.hangUp())).run, call);
      },
    },
    control('', 'The state of a workflow', async () => {}),
    control('/Pause', 'Pause a workflow', (run) => run.pause()),
    control('/Resume', 'Resume a workflow', (run) => run.resume()),
    {
      method: 'GET',
      path: `${path}/Stop`,
      access: 'workflows',
      response: 'text/plain',
      summary: 'Stop a workflow once its queues have drained; unread outputs are dropped',
      handle: onRun(async ({ run }, call) => {
        sessions.forget(ticketOf(call), run.id);
        await run.stop({ discardOutputs: true });
        return OK;
      }),
    },
    ...portForms.flatMap((port): Route[] => [
      {
        method: 'POST',
        path: `${path}/Input/${port}`,
        access: 'data',
        body: 'PortValue',
        bodyBytes: limits.messageBytes,
        response: 'text/plain',
        summary:
          'Write to an input: JSON, or for string and uint8[] the text or bytes under any other Content-Type',
        handle: onRun((gateway, call) => {
          sessions.checkOpen();
          return writePort(gateway, call, limits).then(() => OK);
        }),
      },
      {
        method: 'GET',
        path: `${path}/Output/${port}`,
        access: 'data',
        query: 'OutputQuery',
        response: 'PortValue',
        summary:
          'Read from an output: JSON, or a string as text with "Accept: text/plain"; 404 if nothing comes in time',
        handle: onRun(readPort),
      },
    ]),
  ];
}

function checkProof(proof: unknown): void {
  try {
    if (proof !== undefined) checkIdentity(readIdentity(proof));
  } catch (error) {
    throw new TrustError('Unauthorized', `the Proof is refused: ${asRefusal(error).message}`);
  }
}

function ticketOf({ tenant, param }: Call): Ticket {
  return { tenant, session: param('controller') };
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
