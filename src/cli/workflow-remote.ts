import { isRunList, isWorkflowList } from '../generated/api.js';
import { report } from './output.js';
import { call, fetchJson, remoteWithToken } from './remote.js';
import type { TokenFlags } from './remote-options.js';

const BASE = '/MPAI/AIFU';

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
  const list = await fetchJson(remoteWithToken(flags), '/v1/runs', isRunList);
  report(
    flags.json,
    list,
    list.runs.map(
      ({ runId, state, changedAt, workflow, tenant }) =>
        `${runId}  ${state.padEnd(10)}  since ${changedAt}  ${workflow}  for ${tenant}`,
    ),
  );
}

export async function stopRun(runId: string, flags: WorkflowFlags & { controller: string }): Promise<void> {
  const path = `${BASE}/${encodeURIComponent(flags.controller)}/MODULE/${encodeURIComponent(runId)}/Stop`;
  await call(remoteWithToken(flags), path);
  report(flags.json, { runId }, [`${runId} has stopped`]);
}
