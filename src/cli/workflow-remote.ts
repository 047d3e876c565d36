import { asRefusal, quote, TrustError } from '../errors.js';
import { isRunList, isWorkflowList } from '../generated/api.js';
import { report } from './output.js';
import { call, fetchJson, type Remote, remoteWithToken } from './remote.js';
import type { TokenFlags } from './remote-options.js';

const BASE = '/MPAI/AIFU';
const RUNS = '/v1/runs';

export interface WorkflowFlags extends TokenFlags {
  readonly json?: boolean;
}

export async function listWorkflows(flags: WorkflowFlags): Promise<void> {
  const list = await fetchJson(remoteWithToken(flags), `${BASE}/Workflows`, isWorkflowList);
  report(
    flags.json,
    list,
    list.workflows.map(({ name, description }) => `${name}  ${description}`),
  );
}

export async function listRuns(flags: WorkflowFlags): Promise<void> {
  const list = await fetchJson(remoteWithToken(flags), RUNS, isRunList);
  report(
    flags.json,
    list,
    list.runs.map(
      ({ runId, state, changedAt, workflow, tenant, controllerId }) =>
        `${runId}  ${state.padEnd(10)}  since ${changedAt}  ${workflow}  for ${tenant}  in ${controllerId}`,
    ),
  );
}

export async function stopRun(runId: string, flags: WorkflowFlags & { controller?: string }): Promise<void> {
  const remote = remoteWithToken(flags);
  if (flags.controller === undefined) await findAndStop(remote, runId);
  else await stop(remote, flags.controller, runId);
  report(flags.json, { runId }, [`${runId} has stopped`]);
}

async function findAndStop(remote: Remote, runId: string): Promise<void> {
  const { runs } = await fetchJson(remote, RUNS, isRunList);
  const run = runs.find((other) => other.runId === runId);
  if (!run) throw new TrustError('NotFound', `"ptf workflow runs" lists no run ${quote(runId)}`);
  await stop(remote, run.controllerId, runId).catch((error) => {
    // To another tenant, the Controller instance does not exist.
    if (asRefusal(error).code !== 'NotFound') throw error;
    throw new TrustError(
      'NotFound',
      `the run is the tenant ${quote(run.tenant)}'s, or has just gone; give a token of that tenant, or revoke the instance ${quote(`${run.workflow}/${runId}`)}`,
    );
  });
}

async function stop(remote: Remote, controllerId: string, runId: string): Promise<void> {
  await call(remote, `${BASE}/${encodeURIComponent(controllerId)}/MODULE/${encodeURIComponent(runId)}/Stop`);
}
