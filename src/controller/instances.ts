import { randomUUID } from '../crypto/random.js';
import { didYouMean } from '../encoding/spelling.js';
import { quote, TrustError } from '../errors.js';
import type { Workflow } from '../metadata/workflow.js';
import type { Controller } from './controller.js';
import type { Run } from './run.js';

const MOST_INSTANCES = 1024;
const MOST_RUNS_EACH = 64;

/** The Service Controller Instances of MPAI as a Service: each is one client's group of runs. */
export class ControllerInstances {
  readonly #controller: Controller;
  readonly #workflows = new Map<string, Workflow>();
  readonly #instances = new Map<string, Map<string, Run>>();

  constructor(controller: Controller, workflows: readonly Workflow[]) {
    this.#controller = controller;
    for (const workflow of workflows) {
      if (this.#workflows.has(workflow.name))
        throw new TrustError('InvalidSetting', `two workflows are named ${quote(workflow.name)}`);
      this.#workflows.set(workflow.name, workflow);
    }
  }

  create(): string {
    checkRoom(this.#instances.size, MOST_INSTANCES, 'Controller instances');
    const id = randomUUID();
    this.#instances.set(id, new Map());
    return id;
  }

  /** Stops its runs. An unknown ID is no error. */
  async delete(id: string): Promise<void> {
    const runs = [...(this.#instances.get(id)?.values() ?? [])];
    this.#instances.delete(id);
    await Promise.allSettled(runs.map((run) => run.stop({ discardOutputs: true })));
  }

  async start(id: string, name: string): Promise<Run> {
    checkRoom(this.#runs(id).size, MOST_RUNS_EACH, 'workflows in one Controller instance');
    const workflow = this.#workflows.get(name);
    if (!workflow)
      throw new TrustError(
        'NotFound',
        `there is no workflow ${quote(name)}${didYouMean(name, this.#workflows.keys())}`,
      );
    const run = await this.#controller.start(workflow);
    // The instance may have been deleted while the run was starting.
    if (!this.#instances.has(id)) await run.stop({ discardOutputs: true });
    this.#runs(id).set(run.id, run);
    return run;
  }

  run(id: string, runId: string): Run {
    const run = this.#runs(id).get(runId);
    if (!run) throw new TrustError('NotFound', `the Controller instance has no workflow ${quote(runId)}`);
    return run;
  }

  async stop(id: string, runId: string): Promise<void> {
    const run = this.run(id, runId);
    this.#runs(id).delete(runId);
    await run.stop({ discardOutputs: true });
  }

  #runs(id: string): Map<string, Run> {
    const runs = this.#instances.get(id);
    if (!runs) throw new TrustError('NotFound', `there is no Controller instance ${quote(id)}`);
    return runs;
  }
}

function checkRoom(count: number, limit: number, what: string): void {
  if (count >= limit)
    throw new TrustError('CapacityExceeded', `the limit of ${limit} ${what} is reached; remove one first`);
}
